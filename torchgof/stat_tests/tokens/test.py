"""The statistics of the tokens, and their p-value."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import torch
from torch import Tensor

from torchgof.engine.execution import Device
from torchgof.engine.ranks import Group
from torchgof.findings.finding import Finding
from torchgof.findings.wording import percent
from torchgof.io.tokens import TokenRows, as_prompts
from torchgof.kernels import Kernel, Linear
from torchgof.kinds.tokens import token_rows
from torchgof.protocol.language_models import as_language_model
from torchgof.runtime.errors import warn_of
from torchgof.runtime.modes import evaluating
from torchgof.stat_tests.base import HypothesisTest
from torchgof.stat_tests.pvalues import evidence, share_reaching
from torchgof.stat_tests.seeded_run import SeededRun
from torchgof.stat_tests.tokens import faults
from torchgof.stat_tests.tokens.ratio import as_log_probs, likelihood_ratio
from torchgof.stat_tests.tokens.residuals import Residuals
from torchgof.stat_tests.tokens.result import TokenResult, details_of
from torchgof.stat_tests.tokens.sampler import Sampler
from torchgof.stat_tests.tokens.texts import Texts

__all__ = ["TokenTest"]

_STRAYS = {False: 0.001, True: 0.03}
"""The share of ids, and of the tokens of texts, that may lie beyond a cut. A declared cut allows
no ids."""
_TOKENISED_AGAIN = (
    "The texts were tokenised again, which need not give the tokens that were drawn. That "
    "alone can have a right model rejected, the more so with many tokens. To rule it out, pass ids."
)


@dataclass(frozen=True, kw_only=True)
class TokenTest(HypothesisTest[TokenResult]):
    """Tests whether tokens were drawn from a language model, by its own probabilities.

    The null hypothesis is that each token was drawn from the model, given those before it. Then the
    mass u of the likelier tokens, plus a uniform share of its own, is uniform; and its surprisal,
    its being a repeat and its being the end have the means that the model gives them. The test
    compares their sums and extremes with those of B redraws of each token, and combines the
    p-values as `OmnibusTest` does. The sums are martingales, so the level is asymptotic. It costs
    one forward pass over each text, and no sampling.

    `alpha`, `n_resamples`, `progress`, `tile_size`, `device` and `group` are those of
    `HypothesisTest`. The work is done where the model is.

    Args:
        ended: Whether each text has come to its own end, so that the end token belongs after it.
            By default only an end token that is there counts. If no text has one, where they end
            is not tested.

    Examples:
        >>> logits = torch.randn(50)
        >>> ids = torch.distributions.Categorical(logits=logits / 0.5).sample((20, 100))
        >>> model = tg.from_language_model(lambda ids: logits.expand(*ids.shape, -1))
        >>> round(tg.TokenTest()(ids, model, seed=0).temperature.value, 1)
        0.5
    """

    ended: bool = False

    name, needs, is_near_linear = "token", "tokens", True

    def __call__(
        self,
        data: Any,
        model: Any,
        given: Any = None,
        *,
        log_probs: Any = None,
        seed: int | None = None,
        device: Device = None,
        group: Group = None,
    ) -> TokenResult:
        """Test whether `model` drew `data`.

        Args:
            data: Token ids, as an array `(n, T)`, lists of any lengths, or what a tokenizer or
                `generate` returns; or texts, also in a file. Padding is left out. Without a prompt,
                a text follows the start token, and the first of a row of ids is not tested.
            model: What `from_language_model` returns.
            given: A prompt for each row, or one for all, as ids or texts. The rows may start with
                their prompts, or follow them.
            log_probs: For each row, the log-probability of each tested token under the model that
                drew it; or that model, from `from_language_model`. Their likelihood ratio then
                gets half of α, and the result has the `kl` divergence.
            seed: Repeats a result. By default one is drawn from torch's generator, and recorded.
            device: Has no effect: the work is done where the model is.
            group: Processes that all make this call, and get the same result.

        Returns:
            A `TokenResult`, whose `findings` say what differs.

        Raises:
            ValueError: If there is no token to test, an id is not the model's, or the prompts or
                the `log_probs` do not match the rows.
            TypeError: If the model is no language model, or texts come without a tokenizer.
        """
        model = as_language_model(model)
        with self._running(seed, device, group) as run, evaluating(model), torch.device("cpu"):
            rows = token_rows(data).content
            prompts = None if given is None else as_prompts(given, len(rows))
            result = self._tested(Texts.of(model, rows, prompts, self.ended), rows, log_probs, run)
            return run.plan.ranks.first(result)

    def _kernels(self) -> list[Kernel]:
        return []

    def _tested(self, texts: Texts, rows: TokenRows, log_probs: Any, run: SeededRun) -> TokenResult:
        other = None if log_probs is None else as_log_probs(log_probs, texts)
        found, are_texts = Residuals(texts, self.n_resamples, run.seed), isinstance(rows[0], str)
        signs, weights, values = zip(*_statistics(found, are_texts, run), strict=True)
        table = torch.stack(values).double()
        shares = table.new_tensor(weights)[:, None] / sum(weights)
        evidences = shares * evidence(table, 1e-6 * table.abs().amax(1).clamp(min=1))
        totals = evidences.sum(0) * table.shape[1]
        pvalue, told, kl = share_reaching(totals, totals[0]), list[Finding](), None
        if other is not None:
            kl, by_ratio = likelihood_ratio(found, other, self.alpha)
            pvalue, told = min(1.0, 2 * pvalue, by_ratio.pvalue), [by_ratio]
        sampler = Sampler.of(found) if found.cells else None
        if pvalue <= self.alpha:
            sampler = sampler and sampler.with_any_cut(_STRAYS[are_texts])
            told += [
                *_cut_tokens(found, are_texts),
                *faults.findings_of(found, sampler, self.alpha),
            ]
        sign = "No one fault stands out, but the strongest sign is "
        sign += f"{signs[int(evidences[:, 0].argmax())]}."
        told = [replace(f, pvalue=max(f.pvalue, pvalue)) for f in told if f.pvalue <= self.alpha]
        told, declared = told or [faults.finding("tokens", pvalue, sign)], texts.model.temperature
        doubts = [*texts.notes, *[_TOKENISED_AGAIN] * (are_texts and pvalue <= self.alpha)]
        for doubt in doubts:
            warn_of(doubt)
        no_ends = ["No text has the end token, so where they end was not tested."]
        return TokenResult(
            **self._identity(run),
            statistic=float(totals[0]),
            pvalue=pvalue,
            kernel=Linear(),
            bootstrap="redrawn tokens",
            sizes=(len(rows),),
            null_distribution=totals[1:].clone(),
            findings=tuple(told) if pvalue <= self.alpha else (),
            notes=(*doubts, *no_ends * (bool(texts.model.ends) and not texts.have_ends)),
            temperature=faults.temperature_of(sampler.fitted(), declared, self.alpha)
            if sampler
            else None,
            kl=kl,
            warnings=tuple(doubts),
            **details_of(found, rows),
        )


def _statistics(
    found: Residuals, are_texts: bool, run: SeededRun
) -> Iterator[tuple[str, float, Tensor]]:
    """For each, what a large value is a sign of, its weight, and its values `(1 + B,)`."""
    by_span, (first, second, repeats, ends) = found.sums[:-4], found.sums[-4:]
    for values, weight, more, less in (
        (by_span.sum(0), 1.0, "tokens that are too surprising", "tokens that are too predictable"),
        (repeats, 1.0, "too much repetition", "too little repetition"),
        (first, 0.2, "too few likely tokens", "too many likely tokens"),
        (second, 0.05, "too few middling tokens", "too many middling tokens"),
        (ends, 0.2 * found.texts.have_ends, "texts that end early", "texts that end late"),
    ):
        yield from ((more, weight, values), (less, weight, -values))
    for values, weight in zip(found.extremes, (1.4, 0.6, 0.1, 0.05), strict=True):
        yield "a tail that is cut", weight, -values
    yield "a token that the model hardly ever draws", 0.1 * (not are_texts), found.extremes[0]
    variances = found.each["span"].bincount(
        found.each["variance"] * found.each["is_tested"], len(by_span)
    )
    early, shares = by_span.cumsum(0)[:-1], (variances.cumsum(0) / variances.sum())[:-1, None]
    z = (early - shares * by_span.sum(0)).square() / (shares * (1 - shares))
    yield "a drift along the texts", 0.2, z.nan_to_num(0, 0, 0).amax(0)
    # These two have bounds on their p-values, so their resamples are those of any −log p.
    nulls = (
        -torch.rand(2, len(first), generator=run.seed.child("bounds").generator())
        .clamp(min=1e-9)
        .log()
    )
    nulls[0, 0] = max(0.0, 0 if are_texts else float(faults.token_surprises(found.counts).max()))
    nulls[1, 0] = _surprise_of_cut_tokens(found, are_texts)
    yield from (
        ("one token's count", 0.1, nulls[0]),
        ("tokens that the model never draws", 0.05, nulls[1]),
    )


def _surprise_of_cut_tokens(found: Residuals, are_texts: bool) -> float:
    """−log p by Chernoff's bound. In a text, a few may come from tokenising it again."""
    count, allowed = (
        float(found.each["is_cut"].sum()),
        are_texts * _STRAYS[True] * len(found.each["u"]) + 1e-9,
    )
    return count * math.log(count / allowed) - count + allowed if count > allowed else 0.0


def _cut_tokens(found: Residuals, are_texts: bool) -> Iterator[Finding]:
    is_cut = found.each["is_cut"]
    if count := int(is_cut.sum()):
        text, place = (int(found.each[name][is_cut.argmax()]) for name in ("text", "place"))
        share = count / len(is_cut)
        words = (
            f"With its declared settings, the model never draws {count:,} of the tokens "
            f"({percent(share)}). The first is token {place + 1} after the prompt in row {text}."
        )
        pvalue = 8 * math.exp(-_surprise_of_cut_tokens(found, are_texts))
        yield faults.finding(
            "impossible", pvalue, words, share, 0.0, quantity="the share of such tokens"
        )
