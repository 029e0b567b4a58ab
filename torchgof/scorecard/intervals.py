"""Sizes, their intervals and the distance, by a wild bootstrap of bins.

With Δ for the true differences of a part's means and ε for their noise, the unbiased estimate of
θ = ‖Δ‖² is U = θ + 2 √θ L + Q. Here L is ε along Δ, and Q = ‖ε‖² − E‖ε‖². Each draw of L and Q
is solved for √θ, and the quantiles of the solutions are the interval. It is as good near θ = 0,
where Q leads, as far from it.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import torch
from torch import Tensor

from torchgof.findings.estimate import Estimate
from torchgof.runtime.seeds import Seed
from torchgof.scorecard.gauge import Binned, Gauge

__all__ = ["Contrast", "Sizes", "adjusted_pvalues", "distance_of", "random_signs"]


@dataclass(frozen=True, eq=False)
class Contrast:
    """The samples' means less the real ones, with what each bin adds to their noise."""

    delta: Tensor
    """`(K,)`."""
    deviations: Tensor
    """`(bins of the real rows + bins of the samples, K)`."""
    unseen: Tensor
    """`(K,)`: the variance that one sample lacks beside the other, as when it has no rare value."""

    @classmethod
    def of(cls, gauge: Gauge, real: Binned, samples: Binned) -> Self:
        (p, of_real), (q, of_samples) = (
            _mean_and_deviations(gauge, each) for each in (real, samples)
        )
        n, m = len(real.of_row), len(samples.of_row)
        v, w = n * of_real.square().sum(0), m * of_samples.square().sum(0)
        unseen = (v - w).clamp(min=0) / m + (w.clamp(max=1) - v).clamp(min=0) / n
        return cls(q - p, torch.cat([-of_real, of_samples]), unseen)

    @classmethod
    def of_folds(cls, folds: Sequence[Self], *, aligned: bool) -> Self:
        """The mean of the folds' squares; or for features that mean the same, of Δ."""
        if aligned:
            return cls(*(torch.stack([vars(f)[k] for f in folds]).mean(0) for k in vars(folds[0])))
        delta, deviations, unseen = (
            torch.cat([vars(f)[k] for f in folds], -1) for k in vars(folds[0])
        )
        return cls(delta / len(folds) ** 0.5, deviations / len(folds) ** 0.5, unseen / len(folds))


@dataclass(frozen=True, eq=False)
class Sizes:
    """The squared sizes of P parts, with B draws of their noise."""

    squares: Tensor
    """`(P,)`: U, which may be negative."""
    lengths: Tensor
    """`(P,)`: the squared length of the observed differences."""
    along: Tensor
    """`(B, P)`: the product of ε with those."""
    quadratic: Tensor
    """`(B, P)`: ‖ε‖²."""

    @classmethod
    def of(cls, contrast: Contrast, gauge: Gauge, signs: Tensor) -> Self:
        delta, part_of = contrast.delta.float(), cls.parts(gauge, len(contrast.delta))
        generator = Seed(0).child("unseen", gauge.name).generator()
        noise = torch.randn(
            len(delta), len(signs), generator=generator, dtype=torch.float32, device="cpu"
        )
        noise = noise.mul_(contrast.unseen.sqrt().float()[:, None]).addmm_(
            contrast.deviations.T.float(), signs.T
        )

        def by_part(values: Tensor) -> Tensor:
            return values.new_zeros(len(gauge.wheres), *values.shape[1:]).index_add_(
                0, part_of, values
            )

        lengths = by_part(contrast.delta.square())
        squares = lengths - by_part(contrast.deviations.square().sum(0))
        along = by_part(noise * delta[:, None]).T.double()
        return cls(squares, lengths, along, by_part(noise.square_()).T.double())

    @staticmethod
    def parts(gauge: Gauge, count: int) -> Tensor:
        """The part of each of `count` features."""
        return (
            torch.arange(count, device="cpu") % len(gauge.wheres)
            if gauge.part_of is None
            else gauge.part_of
        )

    @classmethod
    def total(cls, all_sizes: Sequence[Self]) -> Self:
        """All their parts as one."""
        fields = "squares", "lengths", "along", "quadratic"
        return cls(
            *(
                torch.cat([vars(each)[k] for each in all_sizes], -1).sum(-1, keepdim=True)
                for k in fields
            )
        )

    def estimates(self, alpha: float) -> list[Estimate]:
        """The size of each part."""
        roots = self._linear.square() + self.squares - self._centred
        solutions = torch.where(roots > 0, roots.sqrt() - self._linear, 0).clamp(min=0)
        low, high = _quantiles(solutions, alpha)
        # Two samples that are closer than chance would have them are no proof of a size of zero.
        value, least = self.squares.clamp(min=0).sqrt(), self._centred.std(0).sqrt()
        columns = value, low.minimum(value), high.maximum(value).maximum(least)
        return [Estimate(*each) for each in torch.stack(columns, 1).tolist()]

    @cached_property
    def scores(self) -> tuple[Tensor, Tensor]:
        """Each part's evidence against θ = 0, on one scale: `(P,)`, and by chance `(B, P)`."""
        roots = self.quadratic.sqrt()
        observed = (self.squares + self.quadratic.mean(0)).clamp(min=0).sqrt()
        mean, spread = roots.mean(0), roots.std(0).clamp(min=1e-6)
        return (observed - mean) / spread, (roots - mean) / spread

    def draws(self) -> Tensor:
        """`(B, P)`: U, if θ were its estimate."""
        theta = self.squares.clamp(min=0)
        return theta + 2 * theta.sqrt() * self._linear + self._centred

    @cached_property
    def _linear(self) -> Tensor:
        return self.along / self.lengths.sqrt().clamp(min=1e-12)

    @cached_property
    def _centred(self) -> Tensor:
        return self.quadratic - self.quadratic.mean(0)


def random_signs(n_bins: int, alpha: float) -> Tensor:
    """`(B, n_bins)`. They are the same on every call, so that the rows alone decide a scorecard."""
    shape = max(999, math.ceil(4 / alpha)), n_bins
    return torch.from_numpy(2 * Seed(0).child("signs").numpy().integers(2, size=shape) - 1).float()


def adjusted_pvalues(sizes: Sizes, largest: Tensor) -> list[float]:
    """Westfall and Young's, given the `largest` score of any part in each draw."""
    below = torch.searchsorted(largest.sort().values, sizes.scores[0].contiguous())
    return ((1 + len(largest) - below).double() / (1 + len(largest))).tolist()


def distance_of(
    all_sizes: Sequence[Sizes], weights: Sequence[float], invalid: tuple[float, float], alpha: float
) -> Estimate:
    """Σ over gauges of w g(Σ over P parts of g(4U) / √P), with g(u) = sign(u) log(1 + |u|).

    Two logarithms keep a loud fault's small changes from outvoting all else. The bootstrap takes
    out their bias. With √P, a gauge's noise does not grow with its number of parts.

    Args:
        invalid: The share of invalid samples, which is added, and its standard error.
    """

    def total(squares: list[Tensor]) -> Tensor:
        inner = (_damped(4 * each).sum(-1) / math.sqrt(each.shape[-1]) for each in squares)
        return torch.stack([w * _damped(each) for w, each in zip(weights, inner, strict=True)]).sum(
            0
        )

    plain = total([each.squares for each in all_sizes]) + invalid[0]
    errors = total([each.draws() for each in all_sizes]) - total(
        [each.squares.clamp(min=0) for each in all_sizes]
    )
    errors += invalid[1] * torch.from_numpy(
        Seed(0).child("invalid").numpy().standard_normal(len(errors))
    )
    value, (high, low) = float(plain - errors.mean()), (plain - _quantiles(errors, alpha)).tolist()
    return Estimate(value, low, max(high, 0.0))


def _damped(squares: Tensor) -> Tensor:
    return squares.sign() * squares.abs().log1p()


def _quantiles(draws: Tensor, alpha: float) -> Tensor:
    tail = int(alpha / 2 * (len(draws) + 1)) - 1
    return draws.sort(0).values[[tail, -1 - tail]]


def _mean_and_deviations(gauge: Gauge, rows: Binned) -> tuple[Tensor, Tensor]:
    sums, sizes = gauge.sums(rows).double(), rows.of_row.bincount(minlength=rows.count).double()
    mean, shares = sums.sum(0) / sizes.sum(), sizes / sizes.sum()
    scale = math.sqrt(rows.inflation / max(1e-9, 1 - float(shares.square().sum()))) / sizes.sum()
    return mean, (sums - sizes[:, None] * mean) * scale
