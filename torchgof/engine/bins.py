"""Bins: rows that move together in every resample, and a matrix added up by pairs of them."""

from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from dataclasses import dataclass
from functools import cached_property
from itertools import islice, pairwise

import numpy as np
import torch
from torch import Tensor

from torchgof.engine.execution import ExecutionPlan
from torchgof.engine.tiles import (
    Matrix,
    block_size,
    clear_lower_triangle,
    keep_freed_tiles,
    spans,
    tile_height,
    upper_blocks,
)
from torchgof.runtime.precision import full_precision, send, widest_float
from torchgof.runtime.threads import spread, team_size

__all__ = ["BinSums", "Bins", "BlockSums", "by_threads", "gathered", "tiled_blocks"]

_BLOCKS_A_THREAD = 6
"""Few, since each sum that waits can keep glibc from reusing the freed tiles around it."""

BlockSums = Iterator[tuple[tuple[slice, slice], Tensor]]
"""Blocks of a matrix in the order of the bins, each with its sums over i < j by pairs of bins."""


@dataclass(frozen=True, eq=False)
class Bins:
    """A partition of rows. A *position* is a place in `order`, which lists them bin by bin."""

    of_row: np.ndarray
    """The bin of each row, counted from zero. No bin is empty."""

    @cached_property
    def order(self) -> np.ndarray:
        """The row at each position."""
        return np.argsort(self.of_row, kind="stable")

    @cached_property
    def sizes(self) -> np.ndarray:
        """The number of rows in each bin."""
        return np.bincount(self.of_row)

    def __len__(self) -> int:
        return len(self.sizes)

    @property
    def pair_counts(self) -> np.ndarray:
        """The number of ordered pairs of different rows, for each pair of bins."""
        return np.outer(self.sizes, self.sizes) - np.diag(self.sizes)

    def groups(self, size: int) -> list[np.ndarray]:
        """All rows in groups of about `size`, but for the last, each listed bin by bin.

        Every group has a slice of every bin. A slice has two rows at least, if its bin has, so the
        slices of a small bin overlap.
        """
        n, firsts = len(self.of_row), np.cumsum(self.sizes) - self.sizes
        # The slices are as random as the bins, or sorted rows would meet only their own kind.
        order = np.lexsort((np.random.default_rng(self.of_row[:64]).random(n), self.of_row))
        cuts = -(-np.outer([*range(0, n, size), n], self.sizes) // n)
        found = []
        for starts, stops in pairwise(cuts):
            counts = np.maximum(stops - starts, self.sizes.clip(max=2))
            bins = np.repeat(np.arange(len(self)), counts)
            places = np.arange(len(bins)) + (starts + counts - np.cumsum(counts))[bins]
            found.append(order[firsts[bins] + places % self.sizes[bins]])
        return found

    def span(self, positions: slice) -> slice:
        """The bins that a range of positions reaches into."""
        first, last = self.of_row[self.order[[positions.start, positions.stop - 1]]].tolist()
        return slice(first, last + 1)

    def local(self, positions: slice) -> np.ndarray:
        """The bin at each of `positions`, counted from the first of them."""
        found = self.of_row[self.order[positions]]
        return found - found[0]

    def members(self, positions: slice, dtype: torch.dtype, device: torch.device) -> Tensor:
        """Ones and zeros `(bins in the span, positions)`. A product with it adds up by bins."""
        local = self.local(positions)
        inside = torch.from_numpy(np.arange(local[-1] + 1)[:, None] == local)
        return send(inside, device).to(dtype)


@dataclass(frozen=True)
class BinSums:
    """A stack of matrices H, added up by pairs of bins."""

    values: Tensor
    """`(layers, bins, bins)` in float64: Σ Hᵢⱼ over i in one bin and j ≠ i in the other."""
    dtype: torch.dtype
    """The precision to resample in."""
    rounding: Tensor
    """`(layers,)`: how far rounding can move a sum of all entries with weights of size one."""


def tiled_blocks(matrix: Matrix, bins: Bins, plan: ExecutionPlan) -> BlockSums:
    """This rank's blocks of `matrix`, whose rows are in the order of `bins`, by torch."""
    keep_freed_tiles()
    blocks = plan.share(upper_blocks(matrix.size, block_size(matrix, plan)), "Summing kernels")
    if matrix.device.type == "cpu":
        return by_threads(lambda block: _block_sums(matrix, bins, *block), blocks)
    return ((block, _block_sums(matrix, bins, *block)) for block in blocks)


def by_threads(
    add_up: Callable[[tuple[slice, slice]], Tensor],
    blocks: Generator[tuple[slice, slice], None, None],
) -> BlockSums:
    """The sums in order, so that their total is the same however the threads take turns."""
    count = _BLOCKS_A_THREAD * team_size()
    with closing(blocks):
        while found := spread(lambda block: (block, add_up(block)), islice(blocks, count)):
            yield from found


def gathered(blocks: BlockSums, matrix: Matrix, bins: Bins, plan: ExecutionPlan) -> Tensor:
    """The `values` of `BinSums`, from the blocks of all ranks."""
    shape = (*matrix.stack_shape, len(bins), len(bins))
    upper = torch.zeros(shape, dtype=widest_float(matrix.device), device=matrix.device)
    for (rows, columns), sums in blocks:
        upper[:, bins.span(rows), bins.span(columns)] += sums
    upper = plan.ranks.add(upper)
    return upper + upper.mT


@full_precision()
def _block_sums(matrix: Matrix, bins: Bins, rows: slice, columns: slice) -> Tensor:
    triangular, wide = rows == columns, widest_float(matrix.device)
    tile_at = matrix.block(rows, None if triangular else columns)
    left, right = (bins.members(each, matrix.dtype, matrix.device) for each in (rows, columns))
    height, width = left.shape[1], right.shape[1]
    sums = left.new_zeros(*matrix.stack_shape, len(left), len(right), dtype=wide)
    local = bins.local(rows)
    for strip in spans(height, tile_height(matrix, width, triangular=triangular)):
        rest = slice(strip.start if triangular else 0, width)
        tile = tile_at(strip, rest)
        if triangular:
            clear_lower_triangle(tile)
        reached = slice(int(local[strip.start]), int(local[strip.stop - 1]) + 1)
        sums[:, reached] += left[reached, strip] @ tile @ right[:, rest].T
    return sums
