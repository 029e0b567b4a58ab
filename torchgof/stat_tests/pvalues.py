"""From resampled statistics to p-values, for one kernel or for many."""

import math
import sys
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchgof.kernels.base import Kernel
from torchgof.runtime.order_statistics import count_below, sorted_rows

__all__ = [
    "Draws",
    "evidence",
    "evidence_against",
    "exact_correction",
    "fisher_pvalue",
    "holm",
    "newcombe_bound",
    "normal_pvalue",
    "normal_quantiles",
    "share_reaching",
    "two_stage_correction",
]

_TIE = 1e-12
_TAIL, _STEEP = 20, 30.0


@dataclass(frozen=True)
class Draws:
    """A statistic for each of K kernels, on the data and on B resamples."""

    kernels: Sequence[Kernel]
    values: Tensor
    """`(K, 1 + B)`. Column 0 is the observed value, from the same arithmetic as the others."""
    tolerance: Tensor
    """`(K,)`. Values this close together are tied."""
    bootstrap: str
    sizes: tuple[int, ...]

    @staticmethod
    def stack(parts: Sequence["Draws"]) -> "Draws":
        """The kernels of all parts, which must have used the same resamples."""
        return replace(
            parts[0],
            kernels=[kernel for part in parts for kernel in part.kernels],
            values=torch.cat([part.values for part in parts]),
            tolerance=torch.cat([part.tolerance for part in parts]),
        )

    def pvalues(self) -> list[float]:
        """For each kernel, (1 + #{b: T_b ≥ T_obs}) / (B + 1)."""
        counts = (self.values >= self.values[:, :1] - self.tolerance[:, None]).sum(1)
        return [count / self.values.shape[1] for count in counts.tolist()]

    def counts(self, among: slice) -> Tensor:
        """For each value, how many of its kernel's values in the columns `among` are as large."""
        ordered = sorted_rows(self.values[:, among])
        below = torch.searchsorted(ordered, self.values - self.tolerance[:, None])
        return ordered.shape[1] - below


def evidence(values: Tensor, tolerance: Tensor) -> Tensor:
    """About 1/p, in units of B + 1, for each of the values `(K, 1 + B)` within its own row.

    Each row has a largest value, so among many rows many resamples would tie at the smallest p.
    The largest therefore goes on past it, by how far it leads: as if the row had an exponential
    tail, with the slope of its top values. The rule treats all columns alike.
    """
    counts = values.shape[1] - count_below(values, tolerance)
    top = sorted_rows(values)[:, -_TAIL:]
    beyond = _beyond(top[:, -1:], top[:, :-1], tolerance[:, None])
    return torch.where(counts == 1, beyond, 1 / counts.to(values.dtype))


def evidence_against(null: Tensor, values: Tensor, tolerance: Tensor) -> Tensor:
    """The `evidence` that each of `values` would have in one row with the resamples `null`."""
    ordered = sorted_rows(null)
    counts = 1 + len(null) - torch.searchsorted(ordered, values - tolerance)
    beyond = _beyond(values, ordered[1 - _TAIL :], tolerance)
    return torch.where(counts == 1, beyond, 1 / counts.to(values.dtype))


def _beyond(largest: Tensor, runners_up: Tensor, tolerance: Tensor) -> Tensor:
    if runners_up.shape[-1] < 2:
        return torch.ones_like(largest)
    slope = (runners_up[..., 1:] - runners_up[..., :1]).mean(-1, keepdim=True) + tolerance
    lead = (largest - runners_up[..., -1:]) / slope.clamp(min=torch.finfo(largest.dtype).tiny)
    # Far out it grows slowly, so that it still orders without overflowing.
    return lead.clamp(max=_STEEP).exp() * (1 + (lead - _STEEP).clamp(0, 1e20).log1p()) / 1.5


def exact_correction(draws: Draws, weights: Tensor) -> float:
    """The p-value of min_k p_k / w_k, ranked among the same quantity for each resample.

    The data and the resamples are treated alike, so the level is exact when theirs is.
    """
    weighted = evidence(draws.values, draws.tolerance) * weights[:, None]
    strongest, overall = weighted.amax(0), weighted.sum(0)
    tied = torch.isclose(strongest, strongest[0], rtol=_TIE, atol=0)
    as_extreme = torch.where(tied, overall >= overall[0] * (1 - _TIE), strongest > strongest[0])
    return int(as_extreme.sum()) / len(strongest)


def two_stage_correction(draws: Draws, weights: Tensor) -> float:
    """Algorithm 1 of Schrab et al. (2023), with its bisection solved exactly.

    The data and the first half of the resamples give each kernel's quantiles, and the second half
    gives the chance that any kernel exceeds its own.
    """
    half = draws.values.shape[1] // 2
    smallest = (draws.counts(among=slice(half + 1)) / weights[:, None]).amin(0)
    as_extreme = smallest[half + 1 :] <= smallest[0] * (1 + _TIE)
    return max(1, int(as_extreme.sum())) / half


def normal_pvalue(excess: float, spread: float) -> float:
    """The chance that a centred normal with the standard deviation `spread` reaches `excess`."""
    z = excess / spread if spread > 0 else (math.inf if excess > 0 else -math.inf)
    return max(sys.float_info.min, math.erfc(z / math.sqrt(2)) / 2)


def normal_quantiles(count: int) -> Tensor:
    """Evenly spaced quantiles of the standard normal, which stand in for draws from it."""
    ranks = torch.arange(1, count + 1, dtype=torch.float64, device="cpu")
    return torch.special.ndtri(ranks / (count + 1))


def holm(pvalues: Sequence[float]) -> list[float]:
    """Holm's adjustment: of m p-values, the i-th smallest becomes max over j ≤ i of (m − j + 1) pⱼ.

    Rejecting those at or below α makes any false rejection at most that likely, however the tests
    depend on each other.

    Examples:
        >>> holm([0.04, 0.01, 0.5])
        [0.08, 0.03, 0.5]
    """
    adjusted, largest = list(pvalues), 0.0
    for rank, index in enumerate(sorted(range(len(pvalues)), key=pvalues.__getitem__)):
        largest = max(largest, (len(pvalues) - rank) * pvalues[index])
        adjusted[index] = min(1.0, largest)
    return adjusted


def share_reaching(totals: Tensor, observed: Tensor) -> float:
    """The share of the arrangements whose combined statistic is at least that `observed`."""
    return int((totals >= observed * (1 - 1e-9)).sum()) / len(totals)


def fisher_pvalue(a: int, b: int, n: int, m: int) -> float:
    """That of Fisher's exact test for a of n against b of m, on the side where they differ."""
    a, b, n, m = (a, b, n, m) if a * m <= b * n else (b, a, m, n)
    counts = np.arange(max(0, a + b - m), min(n, a + b))  # of the n; from each to the next
    steps = np.log((n - counts) / (counts + 1.0) * (a + b - counts) / (m - a - b + counts + 1.0))
    logs = np.concatenate([[0.0], steps.cumsum()])
    chances = np.exp(logs - logs.max())
    return float(chances[: a - max(0, a + b - m) + 1].sum() / chances.sum())


def newcombe_bound(high: Any, n: float, low: Any, m: float, z: float) -> Any:
    """Newcombe's lower bound on the difference between shares of n and of m."""
    return high - low - (_shortfall(high, n, z) ** 2 + _shortfall(1 - low, m, z) ** 2) ** 0.5


def _shortfall(share: Any, n: float, z: float) -> Any:
    """From `share` down to Wilson's bound on it, with the correction for continuity."""
    p = (share - 0.5 / n) * (share > 0.5 / n)
    root = (p * (1 - p) / n + z**2 / (4 * n**2)) ** 0.5
    return share - (p + z**2 / (2 * n) - z * root) / (1 + z**2 / n)
