"""One-sample tests by the kernel Stein discrepancy."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import torch
from torch import Tensor

from torchgof.discrepancies.gram import Gram
from torchgof.discrepancies.ksd import embedded_ksd
from torchgof.engine.forms import Sums
from torchgof.engine.weights import Markov, Multinomial, Rademacher, Weights
from torchgof.io.arrays import ArrayLike
from torchgof.protocol.model import ModelOrSamples, can_sample, require
from torchgof.runtime.errors import warn_of
from torchgof.runtime.options import check_choice, check_probability
from torchgof.stat_tests.aggregation import AggregatedTest
from torchgof.stat_tests.asymptotics import fast_flips, unbalanced_scores
from torchgof.stat_tests.base import HypothesisTest, R, SingleKernelTest
from torchgof.stat_tests.binning import BinnedTest, one_sample_scheme
from torchgof.stat_tests.pvalues import Draws
from torchgof.stat_tests.replicates import replicate_tolerance, simulate
from torchgof.stat_tests.results import AggregatedResult, Result
from torchgof.stat_tests.seeded_run import SeededRun, Selector
from torchgof.stein.base import Operator
from torchgof.stein.default_operator import build_operator, check_operator

__all__ = ["KSDAggTest", "KSDTest", "SteinTest"]

_MOST_SIMULATED = 500


@dataclass(frozen=True, kw_only=True)
class SteinTest(HypothesisTest[R]):
    """A test that applies a Stein operator."""

    operator: type[Operator] | None = None

    needs = "density"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_operator(self.operator)


@dataclass(frozen=True, kw_only=True)
class _ResampledKSD(BinnedTest[R], SteinTest[R]):
    bootstrap: str = "wild"
    flip_probability: float = 0.02

    def __post_init__(self) -> None:
        super().__post_init__()
        choices = ("auto", "wild", "multinomial", "parametric", "markov")
        check_choice("bootstrap", self.bootstrap, choices)
        check_probability("flip_probability", self.flip_probability)

    def _decided(
        self,
        stein: Operator,
        x: Tensor,
        select: Selector,
        run: SeededRun,
        conclude: Callable[[Draws], R],
    ) -> R:
        """What `conclude` makes of the draws. A doubtful rejection is checked, or else warns."""
        bootstrap = "wild" if self.bootstrap == "auto" else self.bootstrap
        if any(run.dependence) and bootstrap != "wild":
            raise ValueError(f"Chains and Clusters need bootstrap='wild'; got {bootstrap!r}")
        rows = run.embed(stein, x)
        result = conclude(self._draws(bootstrap, stein, x, rows, select, run))
        if not result.reject or bootstrap == "parametric":
            return result
        doubt = unbalanced_scores(stein, x, rows)
        if bootstrap == "markov":
            doubt = fast_flips(stein.points(rows), self.flip_probability) or doubt
        can_simulate = can_sample(stein.model) and len(x) <= _MOST_SIMULATED
        if doubt and self.bootstrap == "auto" and can_simulate and not any(run.dependence):
            return conclude(self._draws("parametric", stein, x, rows, select, run))
        warn_of(doubt)
        return result

    def _draws(
        self,
        bootstrap: str,
        stein: Operator,
        x: Tensor,
        rows: Tensor,
        select: Selector,
        run: SeededRun,
    ) -> Draws:
        kernels = select(stein.points(rows))
        if bootstrap == "parametric":
            observed = embedded_ksd(stein, rows, kernels, run.plan)
            values = torch.cat(
                [observed[:, None], _simulated(stein, x, select, len(kernels), run)], dim=1
            )
            return Draws(
                kernels, values, replicate_tolerance(values, x.dtype), bootstrap, (len(x),)
            )
        stein.warn_if_too_few(rows)
        layers = stein.layers(kernels, rows)
        if bootstrap != "markov" and (scheme := one_sample_scheme(rows, bootstrap, run)):
            sums = Gram(rows, layers, run.plan, bins=scheme.bins).bin_sums()
            values, tolerance = scheme.statistics(sums)
        else:
            gram = Gram(rows, layers, run.plan, resampled=True)
            values, tolerance = _weighted(gram, self._resampling(bootstrap, gram, run), run)
        return Draws(kernels, values, tolerance, bootstrap, (len(x),))

    def _resampling(self, bootstrap: str, gram: Gram, run: SeededRun) -> Weights:
        settings = gram.size, run.n_resamples, run.seed.child("weights"), gram.device
        if bootstrap == "markov":
            return Markov(*settings, self.flip_probability)
        return Rademacher(*settings) if bootstrap == "wild" else Multinomial(*settings)


@dataclass(frozen=True)
class KSDTest(_ResampledKSD[Result], SingleKernelTest[Result]):
    """Tests whether the data come from a model known by its score or unnormalised density.

    The null hypothesis is that they do, and the alternative that they do not. With the Stein kernel
    h of the operator, which has mean zero under the model, the statistic is the unbiased `ksd`:

        KSD² = mean_{i≠j} h(xᵢ, xⱼ)

    The level is exact with the parametric bootstrap, and asymptotic with the others. The cost is
    one pass over all n² pairs of rows, a block at a time; the parametric bootstrap repeats that for
    each resample. KSD cannot see wrong weights of well-separated modes. See
    [Chwialkowski et al. (2016)](https://arxiv.org/abs/1602.02964) and
    [Liu et al. (2016)](https://arxiv.org/abs/1602.03253).

    `alpha`, `n_resamples`, `progress`, `tile_size`, `device` and `group` are those of
    `HypothesisTest`.

    Args:
        kernel: By default the operator's own, which is `IMQ()` for `Langevin`.
        operator: A class from `torchgof.stein`; by default the one for the model's support.
        bootstrap: `"wild"` gives the rows random signs, and `"multinomial"` random counts.
            `"parametric"` draws new data from a model that can also sample. `"markov"` is for rows
            that are one MCMC chain, in order. Very skewed scores can cause a false rejection, and
            the test then warns. `"auto"` is `"wild"`, but checks such a rejection by `"parametric"`
            if the model can sample and there are at most 500 rows.
        flip_probability: How often the Markov bootstrap's sign flips from a row to the next. Its
            inverse should be well above the chain's correlation time, and well below n.
            `Chains` need no such setting.
        n_bins: How many bins of rows to resample: `"auto"`, a number, or `None` for single rows.
            See `BinnedTest`. The parametric and Markov bootstraps use no bins.

    Examples:
        >>> print(tg.KSDTest()(torch.randn(200) + 1, torch.distributions.StudentT(5.0), seed=0))
        The model differs from the data (KSD test, p = 0.0005 ≤ α = 0.05).
    """

    name = "KSD"

    def run_test(self, data: ArrayLike, model: ModelOrSamples, run: SeededRun) -> Result:
        """Compare the KSD² with its resampled values.

        Args:
            data: The real rows.
            model: A model with `score` or `log_prob`.
            run: The seed and the settings of this call.
        """
        stein = build_operator(model, self.kernel, self.operator)
        x = run.data(data, may_be_chain=self.bootstrap == "markov")
        select = run.by_median(stein.kernel)
        return self._decided(stein, x, select, run, partial(self._result, run=run))


@dataclass(frozen=True, kw_only=True)
class KSDAggTest(_ResampledKSD[AggregatedResult], AggregatedTest):
    """The KSD test over many bandwidths, so that none has to be chosen.

    This is KSDAgg, of [Schrab et al. (2022)](https://arxiv.org/abs/2202.00824). The null hypothesis
    is that the data come from the model. With the p-value pₖ of `KSDTest` for kernel k, and its
    weight wₖ,

        T = minₖ pₖ / wₖ

    is compared with the same minimum in each resample. The level is exact with the parametric
    bootstrap and the default `correction`, and otherwise asymptotic. The cost is at most that of
    one `KSDTest` for each kernel.

    The grid includes very narrow kernels, which give most of the power in high dimensions. They
    make the wild bootstrap reject too seldom in a small sample. They also notice coarsely rounded
    data, which no density produces.

    `alpha`, `n_resamples`, `progress`, `tile_size`, `device` and `group` are those of
    `HypothesisTest`.

    Args:
        kernels: A list, or `"all"` for every family that suits the operator; by default the
            operator's own, which is IMQ for `Langevin`. A kernel without a bandwidth stands for a
            grid of bandwidths.
        n_bandwidths: How many bandwidths a grid has.
        median_powers: `(low, high)` makes the grid 2^low … 2^high times the median distance.
        weights: How much each bandwidth counts: `"uniform"`, `"increasing"`, `"decreasing"`,
            `"centred"`, or positive numbers.
        correction: How to allow for trying many kernels: `"exact"`, or the paper's `"two_stage"`.
        operator: A class from `torchgof.stein`; by default the one for the model's support.
        bootstrap: `"auto"`, `"wild"`, `"multinomial"`, `"parametric"` or `"markov"`, as for
            `KSDTest`.
        flip_probability: How often the Markov bootstrap's sign flips from a row to the next.
        n_bins: How many bins of rows to resample: `"auto"`, a number, or `None` for single rows.
            See `BinnedTest`.

    Examples:
        >>> model = torch.distributions.Normal(torch.zeros(3), 1.0)
        >>> tg.KSDAggTest()(2 * torch.randn(200, 3), model, seed=0).reject
        True
    """

    bootstrap: str = "auto"

    name = "KSDAgg"

    def run_test(self, data: ArrayLike, model: ModelOrSamples, run: SeededRun) -> AggregatedResult:
        """Resample the KSD² of every kernel, and combine their p-values.

        Args:
            data: The real rows.
            model: A model with `score` or `log_prob`.
            run: The seed and the settings of this call.
        """
        stein = build_operator(model, None, self.operator)
        families = self._kernels() or stein.default_families()
        if isinstance(self.kernels, str):
            families = [family for family in families if stein.accepts(family)]
        weights = self._weights(families)
        x = run.data(data, may_be_chain=self.bootstrap == "markov")
        select = self._by_grid(families, run, shrink=2 * x[0].numel())
        conclude = partial(self._result, weights=weights, run=run)
        return self._decided(stein, x, select, self._staged(run), conclude)


def _weighted(gram: Gram, weights: Weights, run: SeededRun) -> tuple[Tensor, Tensor]:
    """The unbiased KSD² under each column of weights, and the tolerance for ties."""
    sums, pairs = gram.sums(weights), gram.size * (gram.size - 1)
    forms = _uncentred(sums, weights, run) if isinstance(weights, Multinomial) else sums.forms
    return forms / pairs, gram.rounding(sums, weights) / pairs


def _uncentred(sums: Sums, weights: Multinomial, run: SeededRun) -> Tensor:
    """The quadratic forms of the weights plus their uncorrelating shift."""
    shift, total = weights.uncorrelating_shift(run.seed.child("shift")), sums.rows.sum(-1, True)
    return sums.forms + 2 * shift * weights.dot(sums.rows) + shift.square() * total


def _simulated(
    stein: Operator, x: Tensor, select: Selector, n_kernels: int, run: SeededRun
) -> Tensor:
    """KSD² of fresh samples of the model, each with bandwidths of its own."""
    require(stein.model, "sample", purpose="bootstrap='parametric'")

    def statistics(replicates: Tensor) -> Tensor:
        rows = stein.embed(replicates, batch_dims=1)
        return embedded_ksd(stein, rows, select(stein.points(rows)), run.plan.alone)

    return simulate(stein.model, x, statistics, run, n_kernels=n_kernels)
