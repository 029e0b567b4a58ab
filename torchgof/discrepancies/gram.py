"""Kernel matrices, in the form that the engine sweeps."""

import copy
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import replace
from functools import partial

import torch
from torch import Tensor

from torchgof.engine.bins import Bins, BinSums, gathered, tiled_blocks
from torchgof.engine.compiled.sweep import RadialMatrix, compiled_blocks
from torchgof.engine.execution import ExecutionPlan
from torchgof.engine.forms import Sums, matrix_sums
from torchgof.engine.low_rank import NystromFactor
from torchgof.engine.tiles import Block, Index
from torchgof.engine.weights import Weights
from torchgof.kernels.base import Kernel, evaluate
from torchgof.kernels.layers import KernelLayer, Layer, as_radial_matrix
from torchgof.kernels.pairs import Pairs
from torchgof.runtime.errors import NonFiniteError
from torchgof.runtime.order_statistics import medians
from torchgof.runtime.precision import full_precision, send, widest_float
from torchgof.runtime.threads import teamwork

__all__ = ["QUADRATIC_ROWS", "Gram", "PairedGram", "affordable_partners", "kernel_layers"]

QUADRATIC_ROWS = 20_000
"""The most rows that a default compares pair by pair."""

_PROBE_ROWS, _SCANNED_ROWS, _OUTERMOST_ROWS = 48, 1024, 6
_TOLERATED_ERROR, _WIDE = 1e-4, 256
_FEWEST_PARTNERS, _OPERATIONS_PER_ROW, _KERNELS_COST = 4096, 2**23, 1024


def affordable_partners(points: Tensor, n_kernels: int = 1) -> int:
    """How many others a default compares each of `points` with. More rows never get fewer pairs.

    Many kernels on wide rows get fewer. Their 1-norm is dear, and distances between such rows
    differ so little that a kernel adds little to the means and spreads, which use all rows.
    """
    n, d = points.shape
    if n_kernels > 1 and d > _WIDE:
        return max(_FEWEST_PARTNERS // 2, _FEWEST_PARTNERS**2 // n)
    enough = max(
        _FEWEST_PARTNERS, _OPERATIONS_PER_ROW // (d + _KERNELS_COST), QUADRATIC_ROWS**2 // n
    )
    return n if n <= QUADRATIC_ROWS else min(QUADRATIC_ROWS, enough)


def kernel_layers(kernels: Sequence[Kernel]) -> list[Layer]:
    """Kernels as layers of a `Gram`."""
    return [KernelLayer(partial(evaluate, kernel), kernel) for kernel in kernels]


class Gram:
    """The matrices of several kernels over the same points.

    Entries are computed in the points' own dtype, unless a small probe shows that this loses too
    much, as with a very wide kernel or with clusters far apart. Then they are computed in float64.

    Args:
        points: `(*batch, n, d)`.
        layers: One function of pairs of points for each matrix.
        plan: How to compute. The points go to its device a block at a time.
        order: The order to take the points in.
        bins: Bins of the points, to take them in the order of and to add up by.
        centre: Whether to take a constant out of each matrix, for statistics that ignore one.
        resampled: Whether the product with many weights is the main cost; it is then taken in the
            points' dtype whatever the entries needed.
    """

    _parts = 1

    def __init__(
        self,
        points: Tensor,
        layers: Sequence[Layer],
        plan: ExecutionPlan,
        *,
        order: Tensor | None = None,
        bins: Bins | None = None,
        centre: bool = False,
        resampled: bool = False,
    ) -> None:
        self._bins = bins
        if bins is not None:
            order = send(torch.from_numpy(bins.order), points.device)
        self.source, self._layers, self._order, self.plan = points, layers, order, plan
        self.size, self.device = points.shape[-2] // self._parts, plan.device or points.device
        self.stack_shape = (self._parts * len(layers), *points.shape[:-2])
        self._precise, typical, self._entry_error = self._probe()
        self._constants = typical[..., None, None] if centre else None
        wide = (self._precise and not resampled) or points.dtype == torch.float64
        self.dtype = widest_float(self.device) if wide else points.dtype

    def block(self, rows: Index, columns: Index | None) -> Block:
        """See `Matrix.block`."""
        x, y = self._take(rows), None if columns is None else self._take(columns)
        pairs = Pairs(x, y, precise=self._precise)
        return lambda strip, rest: self._tile(pairs.window(strip, rest, self._parts))

    def sums(self, weights: Weights | None = None) -> Sums:
        """Sweep the matrices; NaN and infinity are errors."""
        sums = matrix_sums(self, weights, self.plan, weighted_layers=len(self._layers))
        self.check(sums.v_statistic)
        if not sums.norm.isfinite().all() and self.dtype != widest_float(self.device):
            self.dtype = widest_float(self.device)  # the entries fit, but not their squares
            return self.sums(weights)
        self.check(sums.norm)
        return sums

    def bin_sums(self, partners: int | None = None) -> BinSums:
        """The matrices added up by pairs of bins; NaN and infinity are errors.

        Args:
            partners: Above this many rows, only pairs within groups of that size are added up.
                Their sums are scaled to all pairs, so they stay unbiased, in linear time.
        """
        assert self._bins is not None
        if partners is None or self.size <= partners:
            values = self._summed(self._bins)
        else:
            values = self._summed_in_groups(self._bins, partners)
        if not values.sum().isfinite() and self.dtype != widest_float(self.device):
            self.dtype = widest_float(self.device)  # the entries may fit, but not their sums
            return self.bin_sums(partners)
        self.check(values.sum())
        return self._with_rounding(values, 2 * self.size * self._entry_error)

    def nystrom(self, landmarks: Tensor, weights: Weights | Tensor) -> tuple[Tensor, Tensor]:
        """The forms of the Nyström approximation, and their tolerance for ties.

        Args:
            weights: Those of the rows, or a tensor with those of the bins.
        """
        factor = self._factor(landmarks)
        if isinstance(weights, Weights):
            forms, tolerance = factor.squares(factor.times(weights), weights.variance)
        else:
            assert self._bins is not None
            variance = float(weights[:, 0].square().mean())
            forms, tolerance = factor.squares(factor.by_bins(self._bins) @ weights, variance)
        self.check(forms)
        return forms, tolerance

    def nystrom_bin_sums(self, landmarks: Tensor) -> BinSums:
        """The Nyström approximation added up by pairs of bins, with its diagonal."""
        assert self._bins is not None
        factor = self._factor(landmarks)
        features = factor.by_bins(self._bins)
        self.check(features)
        return self._with_rounding(features.mT @ features, factor.noise.square())

    def check(self, result: Tensor) -> None:
        """Refuse a result of these matrices that is not finite."""
        if not result.isfinite().all():
            raise NonFiniteError(
                f"the kernel's values overflow or are NaN in {self.dtype}; "
                "check the kernel, or rescale the data, or pass them as float64"
            )

    def rounding(self, sums: Sums, weights: Weights) -> Tensor:
        """How far rounding can move a quadratic form, from the size of the terms in it."""
        summation = 32 * torch.finfo(self.dtype).eps * sums.norm
        return weights.variance * (summation + 2 * self.size * self._entry_error)

    def _summed(self, bins: Bins) -> Tensor:
        radial = self._as_formulas()
        blocks = radial and compiled_blocks(radial, bins, self.plan)
        with teamwork() if blocks else nullcontext():  # a user's kernel may need torch's threads
            return gathered(blocks or tiled_blocks(self, bins, self.plan), self, bins, self.plan)

    def _summed_in_groups(self, bins: Bins, size: int) -> Tensor:
        """The groups' means are averaged with the same weights for all pairs of bins.

        So a row weighs the same against every bin, and its own effect cancels in an MMD. With
        pooled counts it would not, since slices are rounded to whole rows.
        """
        shape = (*self.stack_shape, len(bins), len(bins))
        total = torch.zeros(shape, dtype=widest_float(self.device), device=self.device)
        groups = bins.groups(size)
        n_pairs = sum(len(rows) ** 2 for rows in groups)
        for rows in self.plan.track(groups, "Summing kernels"):
            part, own = copy.copy(self), Bins(bins.of_row[rows])
            part.source = self.source[send(torch.from_numpy(rows), self.source.device)]
            part._order, part.size = None, len(rows)  # noqa: SLF001
            part.plan = replace(self.plan, progress=False)
            scale = len(rows) ** 2 / n_pairs * bins.pair_counts / own.pair_counts.clip(min=1)
            total += part._summed(own) * send(torch.from_numpy(scale).to(total.dtype), self.device)  # noqa: SLF001
        return total

    def _with_rounding(self, values: Tensor, entry_errors: Tensor) -> BinSums:
        dtype = torch.float32 if self.source.dtype == torch.float32 else values.dtype
        summation = 32 * torch.finfo(dtype).eps * torch.linalg.vector_norm(values, dim=(1, 2))
        return BinSums(values, dtype, summation + entry_errors)

    def _factor(self, landmarks: Tensor) -> NystromFactor:
        constants = 0.0 if self._constants is None else self._constants
        return NystromFactor.of(self, landmarks.to(self.source.device), self.plan, constants)

    def _as_formulas(self) -> RadialMatrix | None:
        """The matrices as the compiled sweep takes them, if it can."""
        if self.device.type != "cpu" or not self.source.is_cpu:
            return None
        constants = (
            [0.0] * len(self._layers)
            if self._constants is None
            else self._constants.flatten().tolist()
        )
        return as_radial_matrix(self._layers, self.source.to(self.dtype), constants)

    def _take(self, index: Index) -> Tensor:
        index = index if self._order is None else self._order[index]
        if isinstance(index, slice):
            return send(self.source[..., index, :], self.device)
        return send(self.source.index_select(-2, index), self.device)

    def _tile(self, pairs: Pairs) -> Tensor:
        matrices = [
            self._entries(index, pairs).to(self.dtype) for index in range(len(self._layers))
        ]
        fresh = len(matrices) == 1 and self._constants is not None
        return matrices[0][None] if fresh else torch.stack(matrices)

    def _entries(self, index: int, pairs: Pairs) -> Tensor:
        matrix = self._layers[index](pairs)
        return matrix if self._constants is None else matrix - self._constants[index].to(matrix)

    @torch.no_grad()
    @full_precision()
    def _probe(self) -> tuple[bool, Tensor, Tensor]:
        """Whether entries need float64; and for each matrix, a typical entry and its rounding."""
        n = self.source.shape[-2]
        sample = self._spaced(_PROBE_ROWS)
        size = sample.shape[-2]
        narrow = sample.dtype != widest_float(self.device) and n > 2 * _PROBE_ROWS
        if narrow:
            sample = torch.cat([sample, _outermost(self._spaced(_SCANNED_ROWS), sample)], -2)
        exact = self._evaluate_all(Pairs(sample, precise=True))
        used, precise = exact, True
        if narrow:
            rough = self._evaluate_all(Pairs(sample, precise=False))
            # The outermost rows get a look of their own, so that neither part masks the other.
            parts = (..., slice(size), slice(size)), (..., slice(None), slice(None))
            if all(_is_accurate(rough[part], exact[part]) for part in parts):
                used, precise = rough, False
        typical = medians(used[..., :size, :size].flatten(-2), -1)[..., 0]
        return precise, typical, torch.finfo(used.dtype).eps * typical.abs()

    def _spaced(self, count: int) -> Tensor:
        """At most `count` evenly spaced points."""
        return Gram._take(self, slice(None, None, -(-self.source.shape[-2] // count)))

    def _evaluate_all(self, pairs: Pairs) -> Tensor:
        return torch.stack([layer(pairs) for layer in self._layers])


class PairedGram(Gram):
    """For K kernels and points (x₁ … xₙ, y₁ … yₙ), 2K matrices of size n × n.

    The first K are k(xᵢ, xⱼ) + k(yᵢ, yⱼ) − Cᵢⱼ, and the others Cᵢⱼ = k(xᵢ, yⱼ) + k(yᵢ, xⱼ).
    """

    _parts = 2

    def _take(self, index: Index) -> Tensor:
        assert self._order is not None
        both = self._order.view(2, -1)[:, index].flatten()
        return send(self.source.index_select(0, both), self.device)

    def _tile(self, pairs: Pairs) -> Tensor:
        tile = None
        for index, layer in enumerate(self._layers):
            # The constant cancels by itself, but must go before float64 entries are rounded.
            matrix = self._entries(index, pairs).to(self.dtype) if self._precise else layer(pairs)
            (xx, xy), (yx, yy) = (matrix[first::2].chunk(2, 1) for first in (0, 1))
            if tile is None:
                tile = xx.new_empty(2, len(self._layers), *xx.shape, dtype=self.dtype)
            cross = torch.add(xy, yx, out=tile[1, index])
            torch.add(xx, yy, out=tile[0, index]).sub_(cross)
        assert tile is not None
        return tile.flatten(0, 1)


def _outermost(points: Tensor, bulk: Tensor) -> Tensor:
    """The few `points` farthest from the `bulk`. Rounding is worst among these."""
    distances = (points - medians(bulk, -2)).norm(dim=-1, keepdim=True)
    return points.take_along_dim(distances.topk(_OUTERMOST_ROWS, -2).indices, -2)


def _is_accurate(rough: Tensor, exact: Tensor) -> bool:
    # Only what is left after removing row and column means can tell samples apart.
    signal = exact - exact.mean(-1, keepdim=True)
    signal -= signal.mean(-2, keepdim=True)
    error, size = (each.norm(dim=(-2, -1)) for each in (rough - exact, signal))
    return bool((error <= _TOLERATED_ERROR * size).all())
