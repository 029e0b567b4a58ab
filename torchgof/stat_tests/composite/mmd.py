"""The test of a family of simulators."""

from dataclasses import KW_ONLY, dataclass, replace

from torch import Tensor

from torchgof.discrepancies.mmd import pool, pooled_mmd
from torchgof.engine.execution import ExecutionPlan
from torchgof.fitting.objectives.base import Objective
from torchgof.fitting.replicas import Replicas, model_samples
from torchgof.io.arrays import flatten_events
from torchgof.kernels import Gaussian, Kernel
from torchgof.models.mala import sampler_of
from torchgof.protocol.model import Model, can_sample, require
from torchgof.stat_tests.composite.base import CompositeTest, kernels_of_fits, shifted_to
from torchgof.stat_tests.composite.refits import Estimator
from torchgof.stat_tests.mmd import mmd_draws
from torchgof.stat_tests.pvalues import Draws
from torchgof.stat_tests.replicates import draw_replicates
from torchgof.stat_tests.seeded_run import SeededRun

__all__ = ["CompositeMMDTest"]


@dataclass(frozen=True)
class CompositeMMDTest(CompositeTest):
    """Tests by MMD whether the data come from any member of a family of simulators.

    The null hypothesis is that some value θ of the parameters gives the data's distribution. A copy
    of the model is fitted to the n rows x, and draws n samples y. The statistic is

        T = mean k(xᵢ, xⱼ) + mean k(yᵢ, yⱼ) − 2 mean k(xᵢ, yⱼ), over all i and j

    The level is asymptotic. The parametric bootstrap costs a fit and a pass over all pairs of rows
    for each resample. See [Key et al. (2025)](https://arxiv.org/abs/2111.10275).

    `alpha`, `n_resamples`, `progress`, `tile_size`, `device` and `group` are those of
    `HypothesisTest`.

    Args:
        kernel: By default `Gaussian()`. With `bootstrap="wild"` it may be a list, to aggregate
            over.
        estimator: How to fit: a `Trainer`, an objective or its name, or a function
            `(model, data) -> fitted model`.
        bootstrap: `"parametric"` samples from the fit and fits again, by default 299 times.
            `"wild"` fits once, and rejects too seldom.
        batched: Whether a `Trainer`'s refits run as one batch, rather than in turn.

    Examples:
        >>> test = tg.CompositeMMDTest(estimator="mle")
        >>> test(torch.randn(100).exp(), tg.models.Normal(), seed=0).reject
        True
    """

    _: KW_ONLY
    estimator: str | Objective | Estimator = "mmd"

    name = "composite MMD"

    def _sizes(self, x: Tensor) -> tuple[int, ...]:
        return len(x), len(x)

    def _statistic(
        self, model: Model, x: Tensor, kernel: Kernel | None, run: SeededRun, plan: ExecutionPlan
    ) -> tuple[Tensor, Kernel]:
        kernels = kernels_of_fits(kernel or Gaussian(), flatten_events(x, 1), run)
        points = pool(x, _samples(model, x, run), batch_dims=1)
        return pooled_mmd(points, x.shape[1], kernels, plan, unbiased=False)[0], kernels[0]

    def _weighted(self, fitted: Model, x: Tensor, kernel: Kernel | None, run: SeededRun) -> Draws:
        kernels, n = kernels_of_fits(kernel or Gaussian(), flatten_events(x)[None], run), len(x)
        (y,) = _samples(fitted, x[None], run)
        draws, shrink = mmd_draws(x, y, lambda _: kernels, "wild", run), (n - 1) / n
        observed = pooled_mmd(pool(x, y), n, kernels, run.plan, unbiased=False)
        values = shifted_to(draws.values * shrink, observed)
        return replace(draws, values=values, tolerance=draws.tolerance * shrink)


def _samples(model: Model, x: Tensor, run: SeededRun) -> Tensor:
    """Samples to compare with each of `x`, all from the same random numbers."""
    seed = run.seed.child("model")
    if not isinstance(model, Replicas):
        require(model, "sample", "log_prob", purpose="CompositeMMDTest")
        return draw_replicates(sampler_of(model, x[0]), 1, seed, x[0])
    if can_sample(model.model):
        return model_samples(model, "sample", x, x.shape[1], seed)
    return model.each(lambda one, rows: _samples(one, rows[None], run)[0], x)
