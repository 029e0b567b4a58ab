"""Which of two models is closer to the data (Bounliphone et al., 2016)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor

from torchgof.discrepancies.mmd import pool
from torchgof.discrepancies.witness import sample_means
from torchgof.engine.execution import Device
from torchgof.engine.ranks import Group
from torchgof.io.arrays import ArrayLike, as_sample, flatten_events
from torchgof.io.dependence import DependentRows, refuse_dependent_rows
from torchgof.kernels import Gaussian
from torchgof.protocol.model import ModelOrSamples
from torchgof.runtime.errors import warn_of
from torchgof.stat_tests.base import SingleKernelTest
from torchgof.stat_tests.pvalues import normal_pvalue, normal_quantiles
from torchgof.stat_tests.results import RelativeResult

__all__ = ["RelativeMMDTest"]

_ENOUGH_ROWS = 100
"""With fewer in the winner's sample, its variance is too uncertain for any but strong evidence."""


@dataclass(frozen=True)
class RelativeMMDTest(SingleKernelTest[RelativeResult]):
    """Tests whether the second of two models is closer to the data than the first.

    The null hypothesis is MMD(data, a) ≤ MMD(data, b), so rejecting means that `model_b` is closer.
    With the unbiased `mmd`, the statistic of
    [Bounliphone et al. (2016)](https://arxiv.org/abs/1511.04581) is

        T = MMD²(data, a) − MMD²(data, b)

    It is taken to be normal, with a variance from the jackknife, so the level is asymptotic. The
    test rejects too seldom if both models match the data, and too often if a sample is small. It
    warns when a rejection may be due to the normal approximation. The cost is one pass over all
    pairs of rows, with no resampling.

    `alpha`, `n_resamples`, `progress`, `tile_size`, `device` and `group` are those of
    `HypothesisTest`.

    Args:
        kernel: By default `Gaussian()`. A missing bandwidth comes from the data alone.

    Examples:
        >>> data, far, near = torch.randn(3, 300) + torch.tensor([[0.0], [1.0], [0.3]])
        >>> tg.RelativeMMDTest()(data, far, near, seed=0).reject
        True
    """

    name = "relative MMD"
    unfit_for_reports = "compare one model with the data, but {} compares two; call it directly"

    def __call__(  # type: ignore[override]
        self,
        data: ArrayLike,
        model_a: ModelOrSamples,
        model_b: ModelOrSamples,
        *,
        seed: int | None = None,
        device: Device = None,
        group: Group = None,
    ) -> RelativeResult:
        """Test whether `model_b` is closer to `data` than `model_a` is.

        Args:
            data: The real rows, `(n, *event)`.
            model_a: Samples of the first model, or an object with `sample`.
            model_b: The same for the second model. The two samples must be independent.
            seed: Repeats a result. By default one is drawn from torch's generator, and recorded.
            device: Where to compute, in place of the test's own `device`.
            group: The processes that share the work, in place of the test's own `group`.

        Returns:
            A `RelativeResult`, with the `mmd2` of each model.

        Raises:
            ValueError: If the rows are too few, hold NaN or infinity, or differ in shape between
                the samples.
            TypeError: If a model cannot sample, or any rows are `Chains` or `Clusters`.
        """
        with self._running(seed, device, group) as run:
            if any(isinstance(each, DependentRows) for each in (data, model_a, model_b)):
                refuse_dependent_rows(type(self).__name__)
            samples = run.samples(data, model_a=model_a, model_b=model_b)
            for name, sample in zip(("model_a", "model_b"), samples[1:], strict=True):
                as_sample(sample, name, min_rows=3)
            (kernel,) = run.by_median(self.kernel or Gaussian())(flatten_events(samples[0]))
            sizes = tuple(map(len, samples))
            means = sample_means(pool(*samples), sizes, slice(None), kernel, run.plan)
            eps = max(torch.finfo(each.dtype).eps for each in (samples[0], means))
            rounding = 32 * eps * float(means.abs().max())
            a, b = (_Distance.of(means.split(sizes), index) for index in (1, 2))
            spread = _spread(a, b, (1.0, 1.0))
            result = RelativeResult(
                statistic=a.mmd2 - b.mmd2,
                pvalue=normal_pvalue(a.mmd2 - b.mmd2 - rounding, spread),
                mmd2=(a.mmd2, b.mmd2),
                kernel=kernel,
                bootstrap="normal",
                sizes=sizes,
                null_distribution=spread * normal_quantiles(run.n_resamples),
                **self._identity(run),
            )
            needed = self.alpha if sizes[2] >= _ENOUGH_ROWS else self.alpha**2 / 10
            if result.reject and _pvalue_of_roots(a, b) > needed:
                warn_of(
                    f"with samples of {sizes[1]:,} and {sizes[2]:,} rows, evidence of this "
                    "strength may be due to the test's normal approximation; draw more samples"
                )
            return result

    def _smallest_pvalue(self) -> float:
        return 0.0


@dataclass(frozen=True)
class _Distance:
    """One model's MMD² from the data, and what its variance is made of."""

    mmd2: float
    witness: Tensor
    """At the rows of the data."""
    own_variance: float
    """The jackknife variance that is due to the model's sample."""

    @classmethod
    def of(cls, means: Sequence[Tensor], index: int) -> Self:
        """From the kernel's `means` over each sample, at the rows of each."""
        at_x, at_own, m = means[0], means[index], len(means[index])
        mmd2 = at_x[:, 0].mean() + at_own[:, index].mean() - 2 * at_x[:, index].mean()
        influence = at_own[:, index] * ((m - 1) / (m - 2)) - at_own[:, 0]
        return cls(float(mmd2), at_x[:, 0] - at_x[:, index], 4 * float(influence.var()) / m)


def _spread(a: _Distance, b: _Distance, factors: tuple[float, float]) -> float:
    """The standard error of the difference of the two MMD², each times its factor."""
    first, second = factors
    shared = 4 * float((first * a.witness - second * b.witness).var()) / len(a.witness)
    return math.sqrt(shared + first**2 * a.own_variance + second**2 * b.own_variance)


def _pvalue_of_roots(a: _Distance, b: _Distance) -> float:
    """The p-value for the difference of the MMD, and not of its square.

    The variance of MMD² shrinks with MMD², so a sample that is close by luck also looks precise.
    That of the root does not.
    """
    roots = [math.sqrt(max(each.mmd2, math.sqrt(each.own_variance) / 2, 1e-30)) for each in (a, b)]
    spread = _spread(a, b, (0.5 / roots[0], 0.5 / roots[1]))
    return normal_pvalue((a.mmd2 - b.mmd2) / sum(roots), spread)
