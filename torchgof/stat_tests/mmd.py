"""Two-sample tests by the maximum mean discrepancy."""

from dataclasses import KW_ONLY, dataclass
from functools import partial

import torch
from torch import Tensor

from torchgof.discrepancies.gram import Gram, PairedGram, kernel_layers
from torchgof.discrepancies.mmd import permuted_mmd, pool
from torchgof.engine.weights import Permutation, Rademacher
from torchgof.io.arrays import ArrayLike
from torchgof.kernels import Gaussian, Kernel, Laplace
from torchgof.kernels.bandwidth import GRID_POINTS, between_samples_grid, subsample
from torchgof.protocol.model import ModelOrSamples
from torchgof.runtime.options import check_choice
from torchgof.stat_tests.aggregation import AggregatedTest
from torchgof.stat_tests.base import SingleKernelTest
from torchgof.stat_tests.binning import BinnedTest, row_bootstrap, two_sample_scheme
from torchgof.stat_tests.pvalues import Draws
from torchgof.stat_tests.results import AggregatedResult, Result
from torchgof.stat_tests.seeded_run import SeededRun, Selector

__all__ = ["MMDAggTest", "MMDTest", "mmd_draws", "shuffled_labels"]

_BOOTSTRAPS = ("auto", "wild", "permutation")


@dataclass(frozen=True)
class MMDTest(BinnedTest[Result], SingleKernelTest[Result]):
    """Tests whether the data and the model's samples come from one distribution.

    The null hypothesis is that they do, and the alternative that they differ. For n real rows x and
    m samples y, the statistic is the unbiased `mmd` of
    [Gretton et al. (2012)](https://jmlr.org/papers/v13/gretton12a.html):

        MMD² = mean_{i≠j} k(xᵢ, xⱼ) + mean_{i≠j} k(yᵢ, yⱼ) − 2 mean k(xᵢ, yⱼ)

    For independent rows the level is exact at any sample size. The cost is one pass over all
    (n + m)² pairs of rows, a block at a time, so the kernel matrix is never held whole.

    `alpha`, `n_resamples`, `progress`, `tile_size`, `device` and `group` are those of
    `HypothesisTest`.

    Args:
        kernel: By default `Gaussian()`. A missing bandwidth is the median distance between the
            pooled rows.
        bootstrap: `"permutation"` deals the rows out to the two samples anew. `"wild"` swaps them
            in pairs, and needs samples of equal size. `"auto"` takes the faster one, unless there
            are too few pairs to swap.
        n_bins: How many bins of rows to resample: `"auto"`, a number, or `None` for single rows.
            See `BinnedTest`.

    Examples:
        >>> print(tg.MMDTest()(torch.randn(100, 2), torch.randn(100, 2) + 1, seed=0))
        The model differs from the data (MMD test, p = 0.0005 ≤ α = 0.05).
    """

    _: KW_ONLY
    bootstrap: str = "auto"

    name = "MMD"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("bootstrap", self.bootstrap, _BOOTSTRAPS)

    def run_test(self, data: ArrayLike, model: ModelOrSamples, run: SeededRun) -> Result:
        """Compare the MMD² with its resampled values.

        Args:
            data: The real rows.
            model: Samples, or a model that can sample.
            run: The seed and the settings of this call.
        """
        x, y = run.samples(data, model=model)
        select = run.by_median(self.kernel or Gaussian())
        return self._result(mmd_draws(x, y, select, self.bootstrap, run), run)


@dataclass(frozen=True)
class MMDAggTest(BinnedTest[AggregatedResult], AggregatedTest):
    """The MMD test over many kernels and bandwidths, so that none has to be chosen.

    This is MMDAgg, of [Schrab et al. (2023)](https://arxiv.org/abs/2110.15073). The null hypothesis
    is that the data and the samples come from one distribution. With the p-value pₖ of `MMDTest`
    for kernel k, and its weight wₖ,

        T = minₖ pₖ / wₖ

    is compared with the same minimum in each resample. With the default `correction` and `grid`,
    the level is exact for independent rows at any sample size. The cost is at most that of one
    `MMDTest` for each kernel, since the kernels share their distances.

    `alpha`, `n_resamples`, `progress`, `tile_size`, `device` and `group` are those of
    `HypothesisTest`.

    Args:
        kernels: A list, or `"all"` for twelve families; by default Laplace and Gaussian. A kernel
            without a bandwidth stands for a grid of bandwidths.
        n_bandwidths: How many bandwidths a grid has.
        median_powers: `(low, high)` makes the grid 2^low … 2^high times the median distance.
        weights: How much each bandwidth counts: `"uniform"`, `"increasing"`, `"decreasing"`,
            `"centred"`, or positive numbers.
        correction: How to allow for trying many kernels: `"exact"`, or the paper's `"two_stage"`.
        bootstrap: `"permutation"`, `"wild"` (equal sizes only) or `"auto"`, as for `MMDTest`.
        grid: `"pooled"` spans the distances between all rows. `"paper"` is the grid of the paper's
            section 5.2, which spans the distances from one sample to the other and has fixed lower
            limits. With it the level is not quite exact, and the result depends on the data's unit.
        n_bins: How many bins of rows to resample: `"auto"`, a number, or `None` for single rows.
            See `BinnedTest`.

    Examples:
        >>> result = tg.MMDAggTest()(torch.randn(200), torch.distributions.Cauchy(0, 1), seed=0)
        >>> result.reject, len(result.components)
        (True, 20)
    """

    _: KW_ONLY
    bootstrap: str = "auto"
    grid: str = "pooled"

    name = "MMDAgg"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("grid", self.grid, ("pooled", "paper"))
        if self.median_powers is not None:
            check_choice("with median_powers, grid", self.grid, ("pooled",))
        check_choice("bootstrap", self.bootstrap, _BOOTSTRAPS)

    def run_test(self, data: ArrayLike, model: ModelOrSamples, run: SeededRun) -> AggregatedResult:
        """Resample the MMD² of every kernel, and combine their p-values.

        Args:
            data: The real rows.
            model: Samples, or a model that can sample.
            run: The seed and the settings of this call.
        """
        families = self._kernels() or [Laplace(), Gaussian()]
        weights = self._weights(families)
        x, y = run.samples(data, model=model)
        select = self._by_grid(families, run, shrink=2)
        if self.grid == "paper":
            select = partial(self._papers_grid, families, len(x), run)
        draws = mmd_draws(x, y, select, self.bootstrap, self._staged(run))
        return self._result(draws, weights, run)

    def _papers_grid(
        self, families: list[Kernel], n: int, run: SeededRun, points: Tensor
    ) -> list[Kernel]:
        seed = run.seed.child("bandwidth")
        x, y = (subsample(side, seed, GRID_POINTS) for side in (points[:n], points[n:]))
        kernels = []
        for family in families:
            factor = 0.5**0.5 if isinstance(family, Gaussian) else 1.0  # its Gaussian has no ½
            rule = between_samples_grid(self.n_bandwidths, (len(x), len(y)), factor)
            kernels += family.bandwidth_candidates(run.plan.place(torch.cat([x, y])), rule)
        return kernels


def mmd_draws(x: Tensor, y: Tensor, select: Selector, bootstrap: str, run: SeededRun) -> Draws:
    """The unbiased MMD² of two validated samples, and of their resamples."""
    n, m = len(x), len(y)
    if bootstrap == "wild" and n != m and not any(run.dependence):
        raise ValueError(
            f"bootstrap='wild' needs samples of equal size; got {n} and {m} rows. "
            "Use bootstrap='permutation'"
        )
    points = pool(x, y)
    scheme, kernels = two_sample_scheme(points, n, bootstrap, run), select(points)
    if scheme is not None:
        gram = Gram(points, kernel_layers(kernels), run.plan, bins=scheme.bins, centre=True)
        return Draws(kernels, *scheme.statistics(gram.bin_sums()), scheme.bootstrap, (n, m))
    bootstrap = row_bootstrap(bootstrap, n, equal=n == m)
    resample = _wild if bootstrap == "wild" else _permuted
    return Draws(kernels, *resample(points, n, kernels, run), bootstrap, (n, m))


def shuffled_labels(points: Tensor, n: int, run: SeededRun) -> tuple[Tensor, Permutation]:
    """A random order of a pooled sample, and permutations of its labels in that order.

    In a random order, not even the rounding errors know which sample a point came from.
    """
    order = run.shuffled(len(points), points.device)
    return order, Permutation(
        run.plan.place(order < n), n, run.n_resamples, run.seed.child("weights")
    )


def _wild(points: Tensor, n: int, kernels: list[Kernel], run: SeededRun) -> tuple[Tensor, Tensor]:
    """Swap the members of pairs (xᵢ, yᵢ) at random."""
    # Paired as given, samples sorted by class would make pairs alike, and the null too narrow.
    order = torch.cat(
        [run.shuffled(n, points.device, "x"), n + run.shuffled(n, points.device, "y")]
    )
    gram = PairedGram(
        points, kernel_layers(kernels), run.plan, order=order, centre=True, resampled=True
    )
    weights = Rademacher(n, run.n_resamples, run.seed.child("weights"), gram.device)
    sums = gram.sums(weights)
    # The paired estimator omits k(xᵢ, yᵢ). Added to all draws, it leaves the p-value as it is.
    omitted = ((sums.u_statistic - sums.diagonal.mean(-1)) / n)[len(kernels) :, None]
    pairs = n * (n - 1)
    return sums.forms / pairs + omitted, gram.rounding(sums, weights) / pairs


def _permuted(
    points: Tensor, n: int, kernels: list[Kernel], run: SeededRun
) -> tuple[Tensor, Tensor]:
    """Deal the pooled points out to the two samples at random."""
    order, weights = shuffled_labels(points, n, run)
    gram = Gram(points, kernel_layers(kernels), run.plan, order=order, centre=True, resampled=True)
    return permuted_mmd(gram, weights)
