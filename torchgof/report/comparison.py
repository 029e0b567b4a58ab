"""The data beside one model's samples, and the numbers that a report takes from the two."""

import math
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from typing import Any, Self, cast

import torch
from torch import Tensor

from torchgof.discrepancies.gram import affordable_partners, kernel_layers
from torchgof.discrepancies.metric_intervals import metric_intervals
from torchgof.discrepancies.mmd import pool
from torchgof.discrepancies.standard import NEIGHBOURS, RealStatistics
from torchgof.findings.estimate import Estimate
from torchgof.findings.finding import Finding
from torchgof.kernels.base import Kernel
from torchgof.kinds.base import Rows
from torchgof.kinds.encoding import Scale
from torchgof.kinds.hints import dependence_hint
from torchgof.kinds.prepare import RowSource
from torchgof.kinds.vector import Vector
from torchgof.omnibus.classes import Classes
from torchgof.omnibus.total_variation import total_variation_bound
from torchgof.omnibus.views import views_for
from torchgof.protocol.model import Model
from torchgof.report.reference import Reference
from torchgof.report.worst_rows import WorstRows, chosen_rows, telling_kernel, witness_scores
from torchgof.runtime.errors import warn_of
from torchgof.runtime.memory import room_for
from torchgof.runtime.precision import full_precision, on_host
from torchgof.runtime.seeds import Seed
from torchgof.runtime.threads import teamwork
from torchgof.scorecard.card import Scorecard
from torchgof.scorecard.gauge import cut_into_bins
from torchgof.scorecard.telling import Telling
from torchgof.scorecard.unmasking import Unmasked
from torchgof.stat_tests.base import HypothesisTest
from torchgof.stat_tests.copying import shared_rows
from torchgof.stat_tests.equivalence import MMDEquivalenceTest
from torchgof.stat_tests.results import EquivalenceResult, Result
from torchgof.stat_tests.seeded_run import SeededRun
from torchgof.stat_tests.spectral import FEWEST_BINS, SpectralBounds

__all__ = ["DRAWS", "Comparison", "MMDEstimate", "mmd_estimate"]

DRAWS = 1999
"""How many draws the interval of `mmd2` gets."""
_LARGEST_MMD2 = 2.0
_SHOWN_ROWS, _METRIC_BINS = 16, 1024
_WIDEST, _GROUP = 2048, 4096
_COPIES, _COPIED_ROWS = 3, 4096
"""Beside one copy of all rows, a report holds at least so many of so many."""


@dataclass(frozen=True, eq=False)
class MMDEstimate:
    """How far the samples are from the data, by the kernel of `mmd2`."""

    mmd2: float
    interval: tuple[float, float]
    equivalence: EquivalenceResult | None


def mmd_estimate(
    data: Reference, model: Model | RowSource, run: SeededRun, margin: float | None = None
) -> MMDEstimate:
    """The `mmd2` of a report and its interval alone, at a small part of the cost."""
    return Comparison.of(data, model, run).balanced().mmd(replace(run, n_resamples=DRAWS), margin)


@dataclass(frozen=True, eq=False)
class Comparison:
    """Each pair has the real rows first."""

    reference: Reference
    rows: tuple[Rows, Rows]
    measured: tuple[Tensor, Tensor]
    """The rows as `kernel` sees them."""
    stopped_early: bool = False
    """Whether more samples were to be had, but a test had already rejected."""

    @classmethod
    def of(cls, data: Reference, model: Model | RowSource, run: SeededRun) -> Self:
        """Read or draw the samples."""
        real, samples = run.beside(
            data.rows, model, given=data.given, count=data.n_samples, batch_size=data.batch_size
        )
        return cls.between(data, real, samples, run)

    @classmethod
    def between(cls, data: Reference, real: Rows, samples: Rows, run: SeededRun) -> Self:
        """Some or all of the `real` rows of `data`, and `samples` that are aligned with them."""
        (ranks := run.plan.ranks).agree_on("model", samples.values)
        data, name = data.with_rows(real), "the model's samples"
        real, samples = data.rows, data.embedded(samples, name, ranks)
        if samples.draws is not None:
            samples = replace(samples, draws=data.embedded(samples.draws, name, ranks))
        x, y = data.points, data.measured(samples).to(data.points.device)
        if ranks.size > 1 and real.features is not None:  # each rank may have rounded in its way
            real = replace(real, features=(x := ranks.adopt(x)))
        dtype = torch.promote_types(x.dtype, y.dtype)
        return cls(data, (real, samples), (x.to(dtype), y.to(dtype)))

    @property
    def kernel(self) -> Kernel:
        """That of `mmd2`."""
        return self.reference.kernel

    def at_full_size(self) -> Self:
        """With large images as vectors, which are not reduced."""
        if not self.rows[0].reduction:
            return self
        real, samples = (replace(each, kind=Vector()) for each in self.rows)
        x, y = (each.points.to(self.measured[0]) for each in (real, samples))
        reference = self.reference.at_full_size()
        return replace(self, reference=reference, rows=(real, samples), measured=(x, y))

    def in_memory(self) -> AbstractContextManager[None]:
        """The work on these rows, which is refused at once if it plainly cannot fit."""
        (n, d), m = self.measured[0].shape, len(self.measured[1])
        count = n + m + _COPIES * min(n + m, _COPIED_ROWS)
        work = f"comparing {n:,} and {m:,} rows of {d:,} numbers"
        return room_for(count * d * self.measured[0].element_size(), work)

    def doubts(self, *, warn_of_chains: bool = True) -> list[str]:
        """Reasons to doubt the comparison, which are also issued as warnings.

        Args:
            warn_of_chains: False for a test that gives those hints itself.
        """
        real, samples = (each.on_host for each in self.rows)
        doubts = [real.kind.doubts(real, samples), *samples.warnings, *self.reference.warnings]
        if shared := shared_rows(real, samples):
            doubts.append(
                f"{shared:,} of the samples are identical to rows of the data. A model that "
                "replays its training rows looks perfect on them: test on rows that it has not "
                "seen, and pass those that it has as train=."
            )
        hints = [dependence_hint(real, "data", samples), dependence_hint(samples, "samples", real)]
        for doubt in filter(None, doubts + hints * warn_of_chains):
            warn_of(doubt)
        return list(filter(None, doubts + hints))

    def random_examples(self, run: SeededRun) -> tuple[WorstRows, ...]:
        """A few rows of each sample, for a page."""
        orders = (run.shuffled(len(rows), torch.device("cpu"), "shown") for rows in self.rows)
        return tuple(
            chosen_rows(r, k[:_SHOWN_ROWS]) for r, k in zip(self.rows, orders, strict=True)
        )

    def tested_by(self, test: HypothesisTest, run: SeededRun) -> Result:
        """The result of a test of two samples."""
        points: Any = self.rows if test.knows_kinds else self.at_full_size().pooled_scale(run)
        x, y = (rows.for_test(each) for rows, each in zip(self.rows, points, strict=True))
        return test(x, y, **run.keywords)

    def balanced(self) -> Self:
        """This comparison with as many real rows as samples in each class.

        The counts alone decide which real rows those are, so that models share a ruler.
        """
        (real, samples), classes = self.rows, Classes.of(self.rows)
        if classes is None or real.conditions is samples.conditions:
            return self
        (i, j), (x, y) = classes.pairs(Seed(0)), self.measured
        i, j = i.sort().values, j[i.argsort()]
        return replace(self, rows=(real.take(i), samples.take(j)), measured=(x[i], y[j]))

    def conditions(self) -> list[Tensor] | None:
        """For each sample, each row's vector or the number of its class."""
        if classes := Classes.of(self.rows):
            return list(classes.numbers)
        return (
            None
            if (given := self.rows[0].conditions) is None
            else [cast(Tensor, given.vectors)] * 2
        )

    @torch.no_grad()
    @full_precision()
    def mmd(self, run: SeededRun, margin: float | None = None) -> MMDEstimate:
        """`mmd2`, its interval and the equivalence test, from one sweep."""
        if margin is not None and self.rows[0].reduction:
            return self.at_full_size().mmd(run, margin)
        (x, y), run = self.measured, self._with_dependence(run)
        points, sizes, (layer,) = pool(x, y), (len(x), len(y)), kernel_layers([self.kernel])
        partners = self.partners(margin) or affordable_partners(points)
        bounds = run.plan.ranks.first(SpectralBounds.of(points, sizes, layer, run, partners))
        interval = 0.0, _LARGEST_MMD2
        # A bound from the rows at hand says nothing of a kind of row that they happen to lack.
        fewest = bounds.n_bins if any(run.dependence) else min(sizes)
        unseen = _LARGEST_MMD2 * (2 * math.log(run.alpha) / fewest) ** 2
        if enough := bounds.n_bins >= FEWEST_BINS:
            upper = min(interval[1], bounds.upper(run.alpha) ** 2 + unseen)
            interval = bounds.lower(run.alpha) ** 2, upper
        if margin is None:
            return MMDEstimate(bounds.estimate, interval, None)
        rest = math.sqrt(max(0.0, margin**2 - unseen))
        test = MMDEquivalenceTest(
            self.kernel, margin=rest or margin, alpha=run.alpha, n_resamples=run.n_resamples
        )
        if enough or any(run.dependence):
            found = test.result_from(bounds, self.kernel, sizes, run)
        else:
            found = test(x, y, **run.keywords)
        upper, pvalue = math.sqrt(found.upper_bound**2 + unseen), found.pvalue if rest else 1.0
        found = replace(found, margin=float(margin), upper_bound=upper, pvalue=pvalue)
        return MMDEstimate(bounds.estimate, interval, found)

    def partners(self, margin: float | None) -> int | None:
        """The groups of `mmd2`, if rows are too wide for all pairs. A margin needs those."""
        x, y = self.measured
        is_dear = x.shape[1] > _WIDEST and len(x) + len(y) > 2 * _GROUP
        return _GROUP if is_dear and margin is None else None

    def total_variation(self, test: HypothesisTest, run: SeededRun) -> float:
        """The lower bound, from the views that `test` has."""
        views = views_for(self.rows[0].kind, getattr(test, "views", None))
        return total_variation_bound(
            self.rows, self.conditions(), views, self._with_dependence(run)
        )

    @torch.no_grad()
    @full_precision()
    def assessed(
        self, run: SeededRun, tested: Callable[[], Result] | None = None
    ) -> tuple[Scorecard, tuple[Finding, ...], Tensor | None]:
        """The scorecard; and if a test rejects, the findings and any row scores of theirs.

        Args:
            tested: Gives the test's result, which is waited for once the scorecard is made.
        """
        memo = self.reference.memo
        with teamwork(), on_host():
            found = Unmasked.of(self.rows, self.conditions(), run.plan.alone, run.alpha, memo)
            card, result = found.scorecard(), tested() if tested else None
            findings, scores = result.findings if result else (), None
            if result is not None and result.reject and found.has_intervals:
                telling = Telling(found, result)
                findings, scores = telling.findings(), telling.row_scores(*map(len, self.rows))
                if getattr(result, "ranks", ()):  # one draw shows only symptoms of what ranks name
                    invalid = {f.where: f for f in findings if f.aspect == "validity"}
                    own = (
                        f
                        for f in result.findings
                        if f.aspect != "columns" or f.where not in invalid
                    )
                    findings, scores = (*own, *invalid.values()), None
            return card, findings, scores

    def row_scores(
        self, result: Result, preferred: Tensor | None, run: SeededRun
    ) -> tuple[Tensor, Tensor]:
        """How much each real row is missed by the model, and each sample is out of place."""
        if (scores := result.row_scores if preferred is None else preferred) is None:
            kernel = telling_kernel(result)
            x, y = self.pooled_scale(run) if kernel else self.measured
            scores = witness_scores(x, y, kernel or self.kernel, run)
        n = len(self.measured[0])
        return -scores[:n], scores[n:]

    @torch.no_grad()
    @full_precision()
    def standard_metrics(self, run: SeededRun) -> dict[str, float]:
        """See `standard_metrics`."""
        (x, y), memo = self._for_metrics(run), self.reference.memo
        if RealStatistics not in memo:
            memo[RealStatistics] = RealStatistics(x, run.plan.device)
        return memo[RealStatistics].scores(y)

    @torch.no_grad()
    @full_precision()
    def metric_intervals(self, run: SeededRun) -> dict[str, Estimate]:
        """The same with their intervals, and `frechet_infinity`."""
        cuts = [cut_into_bins(each, _METRIC_BINS) for each in self.rows]
        sides, scores = self._for_metrics(run), self.standard_metrics(run)
        found = metric_intervals(sides, cuts, scores, run.alpha, run.plan.device)
        return {name: Estimate(*each) for name, each in found.items()}

    def _for_metrics(self, run: SeededRun) -> Sequence[Tensor]:
        """Only a table that is more than numbers is standardised."""
        is_raw = self.reference.features is None and self.reference.rows.are_numbers
        x, y = self.at_full_size().pooled_scale(run) if is_raw else self.measured
        if min(len(x), len(y)) <= NEIGHBOURS:
            raise ValueError(
                f"the standard metrics need more than {NEIGHBOURS} rows a side, for each row's "
                f"neighbours; got {len(x)} and {len(y)}"
            )
        return x, y

    def pooled_scale(self, run: SeededRun) -> list[Tensor]:
        """The points for a kernel test. Both samples set any scale, which keeps the level exact."""
        if self.rows[0].features is not None:
            return list(self.measured)
        points, _, scale = self.rows[0].kind.encode(self.rows, run.seed)
        if scale is None and self.reference.features is not None:
            scale = Scale.of(pool(*points))
        return list(map(scale, points)) if scale else points

    def _with_dependence(self, run: SeededRun) -> SeededRun:
        return replace(run, dependence=(self.rows[0].dependence, self.rows[1].dependence))
