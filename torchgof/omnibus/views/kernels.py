"""Distances between whole rows."""

from collections.abc import Iterator
from functools import partial

import torch
from torch import Tensor

from torchgof.kernels import Gaussian, Laplace
from torchgof.kernels.bandwidth import GRID_POINTS, quantile_grid
from torchgof.kernels.distances import squared_distances
from torchgof.kernels.radial import decay
from torchgof.omnibus.pool import FITTED_ROWS, Pool
from torchgof.omnibus.view import Basis, KernelMatrices, Output, View
from torchgof.runtime.order_statistics import nth_smallest

__all__ = ["Discriminant", "Kernels"]

_BANDWIDTHS, _LANDMARKS, _RANGE = 10, 192, 1e12


class Kernels(View):
    """The MMD with ten Laplace and ten Gaussian kernels, as in `MMDAggTest`.

    In a large sample, each row is compared with the others of a random group.
    """

    name, aspect = "kernels", "realism"

    def weight_for(self, pool: Pool) -> float:
        """On a line, distances see nearly all that there is."""
        return self.weight * (8 if pool.width == 1 else 1)

    def fit(self, pool: Pool) -> Iterator[Output]:
        spreads = pool.geometry.spreads
        unlike = pool.has_units and bool(spreads.max() > 10 * spreads.min())
        first = Laplace(scale=1 / spreads if unlike else None)
        families = [first, Gaussian().shallow_copy(scale=first.scale)]
        count = GRID_POINTS if pool.width < 256 else GRID_POINTS // 2
        sample, rule = pool.points[:count], quantile_grid(_BANDWIDTHS, shrink=2)
        kernels = [
            each for family in families for each in family.bandwidth_candidates(sample, rule)
        ]
        claim = (
            "The samples fall in other places than the real rows, at a scale of about {bandwidth}"
        )
        yield KernelMatrices(_narrowed(pool), kernels, claim + " standard deviations" * unlike)


class Discriminant(View):
    """The kernel Fisher discriminant on landmarks: a classifier two-sample test with no split.

    Unlike the MMD, it gives weight to directions in which the rows vary little.
    """

    name, aspect = "discriminant", "realism"
    needs_independent_rows = True

    def fit(self, pool: Pool) -> Iterator[Output]:
        for index, space in enumerate(pool.spaces):
            landmarks, source = space[:_LANDMARKS], partial(_space, index)
            for bandwidth in _bandwidths(landmarks):
                yield Basis(len(landmarks), source, expand=partial(_likeness, landmarks, bandwidth))


def _narrowed(pool: Pool) -> Tensor:
    """Many rows in float64 go to float32 about their centre, which is twice as fast to sweep."""
    if pool.points.dtype != torch.float64 or len(pool) <= FITTED_ROWS:
        return pool.points
    points = pool.mapped(lambda rows: (rows - pool.geometry.centres).float())
    low, high = points.aminmax()
    fits = max(-low, high) < _RANGE and pool.geometry.spreads.min() > 1 / _RANGE
    return points if fits else pool.points


def _space(index: int, pool: Pool) -> Tensor:
    return pool.spaces[index]


def _likeness(landmarks: Tensor, bandwidth: float, rows: Tensor) -> Tensor:
    return decay(squared_distances(landmarks, rows), 0.5 / bandwidth**2).clamp_(min=1e-9)


def _bandwidths(landmarks: Tensor) -> list[float]:
    """A narrow one, a wide one, and if they lie far apart one in between."""
    squares = squared_distances(landmarks, landmarks).flatten()
    if not len(squares := squares[squares > 1e-6 * squares.max()]):
        return []
    near, middle = nth_smallest(squares, [len(squares) // 50, len(squares) // 2]).sqrt().tolist()
    low, high = 0.7 * near, 1.5 * middle
    return [low, *[(low * high) ** 0.5] * (high > 6 * low), high]
