"""The features of one aspect, in standard deviations of the real rows."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import torch
from torch import Tensor

from torchgof.findings.finding import Where
from torchgof.findings.subjects import Measure, Subject
from torchgof.omnibus.pool import Pool
from torchgof.runtime.order_statistics import centres_and_spreads

__all__ = ["Binned", "Gauge", "soft", "standardiser"]

_SHRINKAGE = 1e-3


@dataclass(frozen=True, eq=False)
class Binned:
    """Rows of one sample, on the CPU, in bins that hardly depend on each other."""

    pool: Pool
    of_row: Tensor
    count: int
    inflation: float = 1.0
    """The factor by which the bins understate the variance of their total."""
    rows_in_one: float = 1.0
    """How many rows are worth one independent row, at the most."""

    @property
    def worth(self) -> float:
        """How many independent rows these are worth."""
        return len(self.of_row) / max(1.0, self.rows_in_one)

    def total(self, features: Tensor) -> Tensor:
        """`(bins, K)`: the sums of `features`, `(N, K)`."""
        sums = torch.zeros(self.count, features.shape[1], dtype=torch.float64, device="cpu")
        return sums.index_add_(0, self.of_row, features.double())

    def take(self, positions: Tensor | slice, fitted_on: Pool | None = None) -> Self:
        """Some of the rows."""
        return replace(
            self, pool=self.pool.take(positions, fitted_on), of_row=self.of_row[positions]
        )


@dataclass(frozen=True, eq=False)
class Gauge:
    """Features whose means the two samples should share. Each belongs to a part.

    A part's squared size is the sum of the squared differences in its features' means. A statistic
    that is no mean, such as a correlation, takes part through its influence function.
    """

    aspect: str
    name: str
    sums: Callable[[Binned], Tensor]
    """`(bins, K)` for any rows."""
    wheres: Sequence[Where] = ((),)
    """What each part is called."""
    part_of: Tensor | None = None
    """`(K,)`. By default there is one part, or a part for each feature."""
    counts: bool = True
    """Whether it adds to its aspect's size. If not, it says in detail what another says jointly."""
    shown: Callable[[Pool, Pool], list[tuple[str, float, float]]] | None = None
    """If a scorecard lists its parts: for each a quantity, in the real rows and in the samples."""
    subject: Callable[[int], Subject] | None = None
    """What each feature is about."""

    @classmethod
    def joint(cls, aspect: str, name: str, measure: Measure, real: Pool) -> Self:
        """One part: the Mahalanobis distance by the covariance in `real`, shrunk a little."""
        own = measure(real).double()
        mean, scale = own.mean(0), own.std(0).clamp(min=len(own) ** -0.5)
        z, share = (own - mean) / scale, min(1.0, _SHRINKAGE + own.shape[1] / len(own))
        variances, axes = torch.linalg.eigh(z.T @ z / (len(z) - 1))
        whitening = axes / ((1 - share) * variances.clamp(min=0) + share).sqrt() / scale[:, None]
        return cls(aspect, name, lambda rows: rows.total(measure(rows.pool) - mean) @ whitening)


def soft(z: Tensor) -> Tensor:
    """Linear in the bulk and logarithmic beyond: it never saturates, and no single row rules."""
    return 6 * (z / 6).asinh()


def standardiser(measure: Measure, real: Pool) -> Measure:
    """`measure` in `soft` standard deviations of the `real` rows."""
    centres, spreads = centres_and_spreads(measure(real).double())
    spreads = torch.where(spreads > 1e-6 * centres.abs(), spreads, centres.abs().clamp(min=1) / 10)
    return lambda pool: soft((measure(pool) - centres) / spreads)
