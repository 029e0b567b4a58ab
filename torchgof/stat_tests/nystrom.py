"""Tests in near-linear time, on the span of a few landmarks."""

import math
from dataclasses import KW_ONLY, dataclass

from torch import Tensor

from torchgof.discrepancies.gram import Gram, kernel_layers
from torchgof.discrepancies.mmd import pool
from torchgof.engine.schemes import Scheme
from torchgof.engine.weights import Rademacher, Weights
from torchgof.io.arrays import ArrayLike
from torchgof.kernels import Gaussian
from torchgof.kernels.matern import check_definite
from torchgof.protocol.model import ModelOrSamples
from torchgof.runtime.errors import warn_of
from torchgof.runtime.options import check_count
from torchgof.stat_tests.asymptotics import unbalanced_scores
from torchgof.stat_tests.base import SingleKernelTest
from torchgof.stat_tests.binning import BinnedTest, one_sample_scheme, two_sample_scheme
from torchgof.stat_tests.ksd import SteinTest
from torchgof.stat_tests.mmd import shuffled_labels
from torchgof.stat_tests.pvalues import Draws
from torchgof.stat_tests.results import Result
from torchgof.stat_tests.seeded_run import SeededRun
from torchgof.stein.default_operator import build_operator

__all__ = ["NystromKSDTest", "NystromMMDTest", "NystromTest", "default_landmarks"]


def default_landmarks(n_rows: int) -> int:
    """The number of landmarks for `n_rows` rows, unless one is given."""
    return math.ceil(4 * math.sqrt(n_rows))


@dataclass(frozen=True)
class NystromTest(BinnedTest[Result], SingleKernelTest[Result]):
    """The settings of the tests that approximate the kernel matrix through a few landmarks.

    The landmarks are m of the n rows, chosen at random. With the kernel matrix C between rows and
    landmarks, the matrix W among the landmarks, and a weight w for each row, the statistic is

        T = wᵀ C W⁺ Cᵀ w

    It costs mn kernel values and an eigendecomposition of size m. Memory grows only with m² and mB,
    for B resamples. For `Chains` and `Clusters` the statistic leaves out the pairs within a bin.
    See [Nyström Kernel Stein Discrepancy Tests](https://arxiv.org/abs/2605.25173).

    Args:
        kernel: A positive definite kernel; by default the test chooses one.
        n_landmarks: m, by default ⌈4√n⌉. At most n are used.
        n_bins: How many bins of rows to resample: `"auto"`, a number, or `None` for single rows.
            See `BinnedTest`.
    """

    _: KW_ONLY
    n_landmarks: int | None = None

    is_near_linear = True

    def __post_init__(self) -> None:
        super().__post_init__()
        check_definite(self.kernel, purpose="a Nyström test")
        if self.n_landmarks is not None:
            check_count("n_landmarks", self.n_landmarks)

    def _forms(
        self, gram: Gram, resampling: Weights | Scheme, run: SeededRun, divisor: float
    ) -> tuple[Tensor, Tensor]:
        """The statistic of each arrangement, wᵀHw over `divisor`², and its tolerance for ties."""
        count = self.n_landmarks or default_landmarks(gram.size)
        landmarks = run.shuffled(gram.size, gram.device, "landmarks")[:count]
        if isinstance(resampling, Weights):
            forms, tolerance = gram.nystrom(landmarks, resampling)
        elif any(run.dependence):
            return resampling.statistics(gram.nystrom_bin_sums(landmarks))
        else:
            forms, tolerance = gram.nystrom(landmarks, resampling.weights)
        return forms / divisor**2, tolerance / divisor**2


@dataclass(frozen=True)
class NystromKSDTest(SteinTest[Result], NystromTest):
    """`KSDTest` for samples too large for quadratic time, with about the same power.

    The null hypothesis is that the data come from the model. Of the n rows, m are chosen at random
    as landmarks. With the Stein kernel's matrix C between rows and landmarks, and W among
    landmarks,

        T = 1ᵀ C W⁺ Cᵀ 1 / n²

    approximates the KSD². The bootstrap is wild, so the level is asymptotic. The cost is mn kernel
    values and an eigendecomposition of size m. See
    [Nyström Kernel Stein Discrepancy Tests](https://arxiv.org/abs/2605.25173).

    `alpha`, `n_resamples`, `progress`, `tile_size`, `device` and `group` are those of
    `HypothesisTest`.

    Args:
        kernel: By default the operator's own, which is `IMQ()` for `Langevin`.
        operator: A class from `torchgof.stein`; by default the one for the model's support.
        n_landmarks: m, by default ⌈4√n⌉. At most n are used.
        n_bins: How many bins of rows to resample: `"auto"`, a number, or `None` for single rows.
            See `BinnedTest`.

    Examples:
        >>> model = torch.distributions.Normal(0.0, 1.0)
        >>> tg.NystromKSDTest()(torch.randn(5000) + 0.1, model, seed=0).reject
        True
    """

    name = "Nyström KSD"

    def run_test(self, data: ArrayLike, model: ModelOrSamples, run: SeededRun) -> Result:
        """Compare the approximate KSD² with its values under random signs.

        Args:
            data: The real rows.
            model: A model with `score` or `log_prob`.
            run: The seed and the settings of this call.
        """
        stein, x = build_operator(model, self.kernel, self.operator), run.data(data)
        rows = run.embed(stein, x)
        stein.warn_if_too_few(rows)
        kernels, n = run.by_median(stein.kernel)(stein.points(rows)), len(rows)
        scheme = one_sample_scheme(rows, "wild", run)
        gram = Gram(
            rows, stein.layers(kernels, rows), run.plan, bins=scheme.bins if scheme else None
        )
        signs = scheme or Rademacher(n, run.n_resamples, run.seed.child("weights"), gram.device)
        values, tolerance = self._forms(gram, signs, run, divisor=n)
        result = self._result(Draws(kernels, values, tolerance, "wild", (n,)), run)
        if result.reject:
            warn_of(unbalanced_scores(stein, x, rows))
        return result


@dataclass(frozen=True)
class NystromMMDTest(NystromTest):
    """`MMDTest` for samples too large for quadratic time.

    The null hypothesis is that the data and the samples come from one distribution. Of the n pooled
    rows, m are chosen at random as landmarks. With the kernel's matrix C between rows and
    landmarks, and W among landmarks,

        T = wᵀ C W⁺ Cᵀ w

    approximates the MMD², where w is 1/n₁ at the n₁ real rows and −1/n₂ at the n₂ samples.
    Resamples permute the rows between the two, so for independent rows the level is exact at any
    sample size. The cost is mn kernel values and an eigendecomposition of size m. It carries the
    method of [Nyström Kernel Stein Discrepancy Tests](https://arxiv.org/abs/2605.25173) over to two
    samples.

    `alpha`, `n_resamples`, `progress`, `tile_size`, `device` and `group` are those of
    `HypothesisTest`.

    Args:
        kernel: By default `Gaussian()`. A missing bandwidth is the median distance between the
            pooled rows.
        n_landmarks: m, by default ⌈4√n⌉. At most n are used.
        n_bins: How many bins of rows to resample: `"auto"`, a number, or `None` for single rows.
            See `BinnedTest`.

    Examples:
        >>> tg.NystromMMDTest()(torch.randn(3000), torch.randn(4000) + 0.2, seed=0).reject
        True
    """

    name = "Nyström MMD"

    def run_test(self, data: ArrayLike, model: ModelOrSamples, run: SeededRun) -> Result:
        """Compare the approximate MMD² with its values under permutations.

        Args:
            data: The real rows.
            model: Samples, or a model that can sample.
            run: The seed and the settings of this call.
        """
        x, y = run.samples(data, model=model)
        points, n, m = pool(x, y), len(x), len(y)
        kernels = run.by_median(self.kernel or Gaussian())(points)
        layers, bootstrap = kernel_layers(kernels), "auto" if any(run.dependence) else "permutation"
        labels: Weights | Scheme
        if scheme := two_sample_scheme(points, n, bootstrap, run):
            labels, bootstrap = scheme, scheme.bootstrap
            gram = Gram(points, layers, run.plan, bins=scheme.bins, centre=True)
        else:
            order, labels = shuffled_labels(points, n, run)
            gram = Gram(points, layers, run.plan, order=order, centre=True)
        values, tolerance = self._forms(gram, labels, run, divisor=n * m / (n + m))
        return self._result(Draws(kernels, values, tolerance, bootstrap, (n, m)), run)
