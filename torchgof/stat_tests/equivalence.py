"""Tests that a model is within a margin of the data (Liu and Gandy)."""

import math
from dataclasses import KW_ONLY, dataclass, replace
from statistics import NormalDist
from typing import cast

import torch
from torch import Tensor

from torchgof.discrepancies.gram import Gram, kernel_layers
from torchgof.discrepancies.mmd import pool, pooled_mmd
from torchgof.discrepancies.witness import sample_means
from torchgof.engine.forms import Sums
from torchgof.engine.weights import Multinomial
from torchgof.io.arrays import ArrayLike
from torchgof.io.dependence import refuse_dependent_rows
from torchgof.kernels import Gaussian, Kernel
from torchgof.kernels.matern import check_definite
from torchgof.protocol.model import Model, ModelOrSamples, offers
from torchgof.runtime.options import check_choice, check_positive, check_probability
from torchgof.stat_tests.base import SingleKernelTest
from torchgof.stat_tests.ksd import SteinTest
from torchgof.stat_tests.modes import warn_of_modes
from torchgof.stat_tests.pvalues import normal_pvalue, normal_quantiles
from torchgof.stat_tests.results import EquivalenceResult
from torchgof.stat_tests.seeded_run import SeededRun, Sides
from torchgof.stat_tests.spectral import FEWEST_BINS, SpectralBounds
from torchgof.stein.default_operator import build_operator

__all__ = ["EquivalenceTest", "KSDEquivalenceTest", "MMDEquivalenceTest"]

_KSD_LIMIT = (
    "This holds for one kernel's KSD, which cannot see a mode that lies apart from the others and "
    "is extra, missing or of the wrong weight."
)


@dataclass(frozen=True)
class EquivalenceTest(SingleKernelTest[EquivalenceResult]):
    """Tests H₀: D ≥ margin against D < margin, for a discrepancy D (not its square).

    Rejecting shows that the model is close to the data. A margin is on the scale of the
    kernel, so fix the bandwidth to fix its meaning. A fault that the kernel hardly sees, or a far
    mode too rare for the sample, is not ruled out.

    The tests are those of [Liu and Gandy (2026)](https://arxiv.org/abs/2603.10886).

    Args:
        kernel: A positive definite kernel; by default the test chooses one.
        margin: A positive number, or `"power"` for the smallest margin at which a model within
            `tolerance` of the data is shown to be equivalent with probability `power`. That margin
            is wide in a small sample, so read it before relying on the result.
        method: `"bootstrap"` has a level of asymptotically at most `alpha`. `"normal"` is faster
            and more powerful, but rejects too often at small margins and in high dimensions. Both
            estimate D by the root of the V-statistic, which is the mean over all pairs of rows,
            i = j included. `"spectral"` keeps the level with far tighter bounds, and takes `Chains`
            and `Clusters`. It takes the root of the unbiased estimate, or zero if that is negative.
        power: With `margin="power"`, the chance that a good model is shown to be equivalent.
        tolerance: With `margin="power"`, how far from the data a good model may be.

    Raises:
        ValueError: If `margin` is neither positive nor `"power"`, or the kernel need not be
            positive definite.
    """

    _: KW_ONLY
    margin: float | str
    method: str = "bootstrap"
    power: float = 0.8
    tolerance: float = 0.0

    unfit_for_reports = (
        "look for a difference, but {} rejects when the model is close; give criticise the margin "
        "instead, as margin=..."
    )

    def __post_init__(self) -> None:
        check_choice("method", self.method, ("bootstrap", "normal", "spectral"))
        super().__post_init__()
        check_definite(self.kernel, purpose="an equivalence test")
        if isinstance(self.margin, str):
            check_choice("margin, unless it is a number,", self.margin, ("power",))
        else:
            check_positive("margin", self.margin)
        check_probability("power", self.power)
        check_positive("tolerance", self.tolerance, or_zero=True)

    @property
    def _resamples(self) -> bool:
        return self.method != "normal" or isinstance(self.margin, str)

    def _arranged(self, run: SeededRun, dependence: Sides) -> SeededRun:
        if any(dependence) and self.method != "spectral":
            refuse_dependent_rows(f"{type(self).__name__} without method='spectral'")
        return replace(run, dependence=dependence)

    def result_from(
        self, bounds: SpectralBounds, kernel: Kernel, sizes: tuple[int, ...], run: SeededRun
    ) -> EquivalenceResult:
        """The result of the spectral method."""
        if bounds.n_bins < FEWEST_BINS:
            raise ValueError(
                f"method='spectral' needs at least {FEWEST_BINS} independent rows, clusters or "
                f"stretches of a chain in each sample; got {bounds.n_bins}"
            )
        if isinstance(self.margin, str):
            likely = float(bounds.draws(self.tolerance).quantile(self.power))
            margin = max(self.tolerance, replace(bounds, estimate=likely).upper(self.alpha))
        else:
            margin = float(self.margin)
        return EquivalenceResult(
            statistic=math.sqrt(max(0.0, bounds.estimate)),
            pvalue=bounds.pvalue(margin),
            margin=margin,
            lower_bound=bounds.lower(self.alpha),
            upper_bound=bounds.upper(self.alpha),
            kernel=kernel,
            bootstrap="spectral",
            sizes=sizes,
            null_distribution=bounds.draws(margin).clamp(min=0).sqrt(),
            **self._identity(run),
        )

    def _smallest_pvalue(self) -> float:
        return super()._smallest_pvalue() if self._resamples else 0.0

    def _sweep(self, gram: Gram, run: SeededRun, name: str) -> tuple[Sums, Tensor]:
        """The sums of `gram`, and draws of the distance between a sample and its own law."""
        count = run.n_resamples if self._resamples else 0
        weights = Multinomial(gram.size, count, run.seed.child("weights", name), gram.device)
        sums = gram.sums(weights)
        squares = sums.forms + weights.dot(sums.diagonal, power=2)
        return sums, squares[0, 1:].clamp(min=0).sqrt().cpu() / gram.size

    def _decide(
        self,
        square: float,
        variance: float,
        errors: Tensor,
        kernel: Kernel,
        sizes: tuple[int, ...],
        run: SeededRun,
    ) -> EquivalenceResult:
        """The result from D̂², its variance, and bootstrap draws that bound the error of D̂."""
        estimate = math.sqrt(max(0.0, square))
        if isinstance(self.margin, str):
            margin = self.tolerance + _exceeded(errors, self.alpha)
            margin += _exceeded(errors, 1 - self.power)
        else:
            margin = float(self.margin)

        if self.method == "bootstrap":
            pvalue = (1 + int((estimate + errors >= margin).sum())) / (1 + len(errors))
            reach = _exceeded(errors, self.alpha)
            bounds, null = (max(0.0, estimate - reach), estimate + reach), margin - errors
        else:
            spread = math.sqrt(variance)
            pvalue = normal_pvalue(margin**2 - estimate**2, spread)
            reach = -NormalDist().inv_cdf(self.alpha) * spread
            lower, upper = (math.sqrt(max(0.0, estimate**2 + z)) for z in (-reach, reach))
            bounds = lower, upper
            null = (margin**2 + spread * normal_quantiles(run.n_resamples)).clamp(min=0).sqrt()
        return EquivalenceResult(
            statistic=estimate,
            pvalue=pvalue,
            margin=margin,
            lower_bound=bounds[0],
            upper_bound=bounds[1],
            kernel=kernel,
            bootstrap="multinomial" if self.method == "bootstrap" else "normal",
            sizes=sizes,
            null_distribution=null,
            **self._identity(run),
        )


@dataclass(frozen=True)
class KSDEquivalenceTest(SteinTest[EquivalenceResult], EquivalenceTest):
    """Tests whether the KSD of the data from a model is below a margin.

    The null hypothesis is KSD ≥ margin, so rejecting shows that the model is close. With the Stein
    kernel h, the statistic is

        D = √(mean h(xᵢ, xⱼ))

    and the test rejects if D plus a bound on its error is below the margin. The level is
    asymptotic. The bootstrap costs n²B operations, for B resamples. These are E-KSD-Boot and
    E-KSD-Normal of [Liu and Gandy (2026)](https://arxiv.org/abs/2603.10886).

    KSD cannot see an extra mode that lies apart from the data. So before it certifies a model that
    can sample, the test compares the modes of the two, and warns if they differ.

    `alpha`, `n_resamples`, `progress`, `tile_size`, `device` and `group` are those of
    `HypothesisTest`.

    Args:
        kernel: By default the operator's own, which is `IMQ()` for `Langevin`. Give it a bandwidth,
            since the margin is on the kernel's scale.
        operator: A class from `torchgof.stein`; by default the one for the model's support.
        margin: The smallest distance that is too large. `"power"` derives it from the next two
            settings.
        power: With `margin="power"`, the chance that a good model is shown to be equivalent.
        tolerance: With `margin="power"`, how far from the data a good model may be.
        method: How the error of the estimate is bounded: `"bootstrap"`, `"normal"` or `"spectral"`.
            `EquivalenceTest` compares them.

    Examples:
        >>> test = tg.KSDEquivalenceTest(tg.kernels.IMQ(1.0), margin=0.3)
        >>> result = test(torch.randn(1000), torch.distributions.Normal(0.0, 1.0), seed=0)
        >>> result.reject, result.upper_bound < 0.3
        (True, True)
    """

    name = "KSD equivalence"

    def run_test(self, data: ArrayLike, model: ModelOrSamples, run: SeededRun) -> EquivalenceResult:
        """Bound the KSD, and compare the bound with the margin.

        Args:
            data: The real rows.
            model: A model with `score` or `log_prob`.
            run: The seed and the settings of this call.
        """
        stein = build_operator(model, self.kernel, self.operator)
        x = run.data(data)
        rows = run.embed(stein, x)
        stein.warn_if_too_few(rows)
        kernels, n = run.by_median(stein.kernel)(stein.points(rows)), len(rows)
        layers = stein.layers(kernels, rows)
        if self.method == "spectral":
            bounds = SpectralBounds.of(rows, (n,), layers[0], run)
            result = self.result_from(bounds, kernels[0], (n,), run)
        else:
            sums, errors = self._sweep(Gram(rows, layers, run.plan), run, "data")
            variance = 4 * float((sums.rows / (n - 1)).var()) / n
            result = self._decide(float(sums.v_statistic), variance, errors, kernels[0], (n,), run)
        if result.reject and offers(model, "sample"):
            warn_of_modes(x, cast(Model, model), run)
        return replace(result, limit=_KSD_LIMIT)


@dataclass(frozen=True)
class MMDEquivalenceTest(EquivalenceTest):
    """Tests whether the MMD between the data and a model's samples is below a margin.

    The null hypothesis is MMD ≥ margin, so rejecting shows that the model is close. For n real rows
    x and m samples y, the statistic is

        D = √(mean k(xᵢ, xⱼ) + mean k(yᵢ, yⱼ) − 2 mean k(xᵢ, yⱼ))

    and the test rejects if D plus a bound on its error is below the margin. More samples of the
    model narrow that bound. The level is asymptotic. The bootstrap costs (n² + m²)B operations, for
    B resamples. These are E-MMD-Boot and E-MMD-Normal of
    [Liu and Gandy (2026)](https://arxiv.org/abs/2603.10886).

    `alpha`, `n_resamples`, `progress`, `tile_size`, `device` and `group` are those of
    `HypothesisTest`.

    Args:
        kernel: By default `Gaussian()`. Give it a bandwidth, since the margin is on the kernel's
            scale.
        margin: The smallest distance that is too large. `"power"` derives it from the next two
            settings.
        power: With `margin="power"`, the chance that a good model is shown to be equivalent.
        tolerance: With `margin="power"`, how far from the data a good model may be.
        method: How the error of the estimate is bounded: `"bootstrap"`, `"normal"` or `"spectral"`.
            `EquivalenceTest` compares them.

    Examples:
        >>> test = tg.MMDEquivalenceTest(tg.kernels.Gaussian(1.0), margin=0.2)
        >>> test(torch.randn(500), torch.randn(800), seed=0).reject
        True
    """

    name = "MMD equivalence"

    def run_test(self, data: ArrayLike, model: ModelOrSamples, run: SeededRun) -> EquivalenceResult:
        """Bound the MMD, and compare the bound with the margin.

        Args:
            data: The real rows.
            model: Samples, or a model that can sample.
            run: The seed and the settings of this call.
        """
        x, y = run.samples(data, model=model)
        points, sizes = pool(x, y), (len(x), len(y))
        (kernel,) = run.by_median(self.kernel or Gaussian())(points)
        if self.method == "spectral":
            bounds = SpectralBounds.of(points, sizes, kernel_layers([kernel])[0], run)
            return self.result_from(bounds, kernel, sizes, run)
        square = float(pooled_mmd(points, len(x), [kernel], run.plan, unbiased=False))
        variance, errors = 0.0, torch.zeros((), dtype=torch.float64, device="cpu")
        if self.method == "normal":
            means = sample_means(points, sizes, slice(None), kernel, run.plan)
            at_x, at_y = means.split(sizes)
            variance = _variance(at_x[:, 0], at_x[:, 1]) + _variance(at_y[:, 1], at_y[:, 0])
        if self._resamples:
            for name, sample in zip(("data", "model"), points.split(sizes), strict=True):
                gram = Gram(sample, kernel_layers([kernel]), run.plan, centre=True, resampled=True)
                errors = errors + self._sweep(gram, run, name)[1]
        return self._decide(square, variance, errors, kernel, sizes, run)


def _variance(within: Tensor, between: Tensor) -> float:
    """The variance of MMD² due to one sample, from the kernel's means at its rows."""
    n = len(within)
    return 4 * float((within - between * ((n - 2) / (n - 1))).var()) / n


def _exceeded(draws: Tensor, chance: float) -> float:
    """The value above which an observation has a p-value of at most `chance` among `draws`."""
    pvalues = torch.arange(1, len(draws) + 1, dtype=torch.float64, device="cpu") / (len(draws) + 1)
    # With a little slack, as 1 − 0.8 is less than 0.2 in floating point.
    rank = max(1, int((pvalues <= chance * (1 + 1e-15)).sum()))
    return float(draws.topk(rank).values[-1])
