"""Tests over many kernels and bandwidths at once (Schrab et al., 2022 and 2023)."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from numbers import Integral
from typing import Any

import torch
from torch import Tensor

from torchgof.kernels import IMQ, Gaussian, Kernel, Laplace, Matern
from torchgof.kernels.bandwidth import GRID_POINTS, median_multiples, quantile_grid, subsample
from torchgof.kernels.base import check_kernel
from torchgof.runtime.options import check_choice, check_count, check_positive
from torchgof.stat_tests.base import HypothesisTest
from torchgof.stat_tests.pvalues import Draws, exact_correction, two_stage_correction
from torchgof.stat_tests.results import AggregatedResult, Component, bandwidth_of
from torchgof.stat_tests.seeded_run import SeededRun, Selector

__all__ = ["AggregatedTest", "aggregate", "all_families"]

_CORRECTIONS = {"exact": exact_correction, "two_stage": two_stage_correction}

# The weight of the i-th of n bandwidths, from the narrowest, i = 1.
_WEIGHTINGS = {
    "uniform": lambda i, n: 1.0,
    "increasing": lambda i, n: 1 / (n + 1 - i),
    "decreasing": lambda i, n: 1 / i,
    "centred": lambda i, n: 1 / (abs((n + 1) / 2 - i) + (1 if n % 2 else 0.5)),
}


def all_families() -> list[Kernel]:
    """Gaussian, IMQ, and the five Matérn kernels in the 1-norm and in the 2-norm."""
    materns = [Matern(nu=nu + 0.5, p=p) for p in (1, 2) for nu in range(5)]
    return [Gaussian(), IMQ(), Laplace(), *materns[1:]]


@dataclass(frozen=True)
class AggregatedTest(HypothesisTest[AggregatedResult]):
    """The settings that aggregated tests share.

    Each kernel k has a p-value pₖ and a weight wₖ. The test takes the smallest pₖ/wₖ, and compares
    it with the same minimum in each resample, which allows for having tried many kernels. See
    [Schrab et al. (2023)](https://arxiv.org/abs/2110.15073).

    Args:
        kernels: `"all"` or a list. A kernel without a bandwidth stands for a grid of them, and a
            kernel with one for itself.
        n_bandwidths: The size of each grid, which spans the distances in the data.
        median_powers: `(low, high)` for the grid 2^low … 2^high times the median distance instead.
        weights: How much each bandwidth counts: `"uniform"`, `"increasing"`, `"decreasing"`,
            `"centred"`, or positive numbers, one for each bandwidth of a grid or for each kernel.
        correction: `"exact"`, or `"two_stage"` for the paper's, which draws twice the resamples.
    """

    kernels: Sequence[Kernel] | str | None = None
    _: KW_ONLY
    n_bandwidths: int = 10
    median_powers: tuple[int, int] | None = None
    weights: Sequence[float] | str = "uniform"
    correction: str = "exact"

    def __post_init__(self) -> None:
        check_choice("correction", self.correction, _CORRECTIONS)
        super().__post_init__()
        check_count("n_bandwidths", self.n_bandwidths)
        _check_powers(self.median_powers)
        if isinstance(self.kernels, str):
            check_choice("kernels", self.kernels, ("all",))
        elif self.kernels is not None:
            kernels = (self.kernels,) if isinstance(self.kernels, Kernel) else tuple(self.kernels)
            check_count("the number of kernels", len(kernels))
            for index, kernel in enumerate(kernels):
                check_kernel(f"kernels[{index}]", kernel, optional=False)
            object.__setattr__(self, "kernels", kernels)
        if isinstance(self.weights, str):
            check_choice("weights", self.weights, _WEIGHTINGS)
        else:
            for index, weight in enumerate(self.weights):
                check_positive(f"weights[{index}]", weight)

    def _smallest_pvalue(self) -> float:
        return 1 / (self.n_resamples + (self.correction == "exact"))

    def _kernels(self) -> list[Kernel]:
        if isinstance(self.kernels, str):
            return all_families()
        return list(self.kernels or ())

    def _staged(self, run: SeededRun) -> SeededRun:
        """`run`, with as many resamples as the correction uses."""
        return replace(run, n_resamples=run.n_resamples * (1 if self.correction == "exact" else 2))

    def _by_grid(self, families: Sequence[Kernel], run: SeededRun, shrink: float) -> Selector:
        def select(points: Tensor) -> list[Kernel]:
            seed = run.seed.child("bandwidth")
            if self.median_powers is None:
                rule = quantile_grid(self.n_bandwidths, shrink)
                points = subsample(points, seed, GRID_POINTS)
            else:
                rule, points = median_multiples(*self.median_powers), subsample(points, seed)
            points = run.plan.place(points)
            return [
                kernel
                for family in families
                for kernel in family.bandwidth_candidates(points, rule)
            ]

        return select

    def _weights(self, families: Sequence[Kernel]) -> list[float]:
        """One weight for each kernel that `_by_grid` selects."""
        low, high = self.median_powers or (1, self.n_bandwidths)
        size, n_fixed = high - low + 1, sum(not family.adaptive for family in families)
        total = size * (len(families) - n_fixed) + n_fixed
        if isinstance(self.weights, str):
            # The kernels with given bandwidths form one more grid, in the order given.
            grid, fixed = _named(self.weights, size), iter(_named(self.weights, n_fixed))
            return [w for family in families for w in (grid if family.adaptive else [next(fixed)])]
        numbers = [float(weight) for weight in self.weights]
        if len(numbers) == total or (len(numbers) == size and not n_fixed):
            return numbers * (total // len(numbers))
        raise ValueError(
            f"weights needs one number for each of the {total} kernels, or for each of the "
            f"{size} bandwidths of a grid; got {len(numbers)}"
        )

    def _result(self, draws: Draws, weights: Sequence[float], run: SeededRun) -> AggregatedResult:
        index, fields = aggregate(draws, weights, self.correction)
        return AggregatedResult(**fields, **self._fields(draws, run, index))


def aggregate(
    draws: Draws, weights: Sequence[float], correction: str = "exact"
) -> tuple[int, dict[str, Any]]:
    """The kernel with the strongest evidence, and a result's `pvalue` and `components`."""
    shares = [weight / sum(weights) for weight in weights]
    values = draws.values
    pvalue = _CORRECTIONS[correction](draws, values.new_tensor(shares))
    components = tuple(
        Component(kernel, bandwidth_of(kernel), *numbers)
        for kernel, *numbers in zip(
            draws.kernels, values[:, 0].tolist(), draws.pvalues(), shares, strict=True
        )
    )
    # Against a poor model many kernels reach the smallest p-value; the z-score tells them apart.
    null = values[:, 1:]
    z = torch.nan_to_num((values[:, 0] - null.mean(1)) / null.std(1, correction=0)).tolist()
    strongest = min(range(len(z)), key=lambda k: (components[k].pvalue / shares[k], -z[k]))
    return strongest, {"pvalue": pvalue, "components": components}


def _named(weighting: str, n: int) -> list[float]:
    """Weights with a mean of one."""
    weights = [_WEIGHTINGS[weighting](i, n) for i in range(1, n + 1)]
    return [weight * n / sum(weights) for weight in weights]


def _check_powers(powers: Any) -> None:
    if powers is None:
        return
    pair = isinstance(powers, Sequence) and len(powers) == 2
    if not (pair and all(isinstance(p, Integral) for p in powers) and powers[0] <= powers[1]):
        raise ValueError(
            f"median_powers must be two integers (low, high), in order; got {powers!r}"
        )
