"""Distances between all rows of two tensors, with no `(n, m, d)` temporary."""

import torch
from torch import Tensor

from torchgof.engine.matmul import matmul
from torchgof.runtime.order_statistics import medians

__all__ = ["centred", "difference_products", "minkowski", "safe_sqrt", "squared_distances"]

_PDIST_MIN_FEATURES = 12
_RIDING_MAX_FEATURES = 256

_DIFFERENCES_AT_ONCE = 2**26


def centred(x: Tensor, y: Tensor) -> tuple[Tensor, Tensor]:
    """Move both to a common centre, so that an offset costs an expanded square no digits."""
    # A median, as it ignores outliers and leaves identical rows exactly zero.
    centre = medians(x.detach()[..., :: max(1, x.shape[-2] // 9), :], -2)
    moved = x - centre
    return moved, moved if y is x else y - centre


def difference_products(x: Tensor, y: Tensor, a: Tensor, b: Tensor) -> Tensor:
    """(xᵢ − yⱼ)·(aᵢ − bⱼ), as one matrix product."""
    (x, y), (a, b) = centred(x, y), centred(a, b)
    return _expanded(torch.cat([x, a], -1), -torch.cat([b, y], -1), x * a, y * b, same=y is x)


def squared_distances(x: Tensor, y: Tensor) -> Tensor:
    """‖xᵢ − yⱼ‖², as one matrix product. The diagonal is exactly zero if `y is x`."""
    x, y = centred(x, y)
    squares = _expanded(x, -2 * y, x.square(), y.square(), same=y is x)
    # Out of autograd's sight: negative values are rounding, and their derivatives are right.
    squares.detach().clamp_(min=0)
    return squares


def safe_sqrt(squares: Tensor) -> Tensor:
    """The square root, with a gradient of zero at zero."""
    return squares.clamp_min(torch.finfo(squares.dtype).tiny).sqrt()


def minkowski(x: Tensor, y: Tensor, p: int) -> Tensor:
    """‖xᵢ − yⱼ‖₁ for `p=1`; the number of coordinates that differ for `p=0`."""
    n, m = x.shape[-2], y.shape[-2]
    # On a CPU only pdist is vectorised. It wins even where it also computes unwanted pairs.
    vectorised = x.is_cpu and x.ndim == y.ndim == 2 and x.shape[-1] >= _PDIST_MIN_FEATURES
    if not vectorised or x.requires_grad or y.requires_grad or min(n, m) < max(16, (n + m) / 6):
        return _cdist(x, y, p)
    if y is x:
        upper = x.new_zeros(n, n)
        upper[:-1, 1:] = _unpack(torch.pdist(x, p), n, n - 1, first_column=1).triu_()
        return upper + upper.T
    return _unpack(torch.pdist(torch.cat([x, y]), p), n + m, n, first_column=n)


def _unpack(packed: Tensor, size: int, n_rows: int, first_column: int) -> Tensor:
    """The top right corner of a packed upper triangle. Entries below it are arbitrary."""
    i = torch.arange(n_rows, device=packed.device)
    starts = i * size - (i + 1) * (i + 2) // 2 + first_column
    return packed.unfold(0, size - first_column, 1).index_select(0, starts)


def _expanded(left: Tensor, right: Tensor, rows: Tensor, columns: Tensor, *, same: bool) -> Tensor:
    """leftᵢ·rightⱼ + Σ rowsᵢ + Σ columnsⱼ."""
    rows, columns = rows.sum(-1, keepdim=True), columns.sum(-1, keepdim=True)
    if left.shape[-1] > _RIDING_MAX_FEATURES:
        result = matmul(left, right.mT).add_(rows).add_(columns.mT)
    else:  # the sums ride along as two more coordinates, which saves two passes over the result
        left = torch.cat([left, rows, torch.ones_like(rows)], -1)
        right = torch.cat([right, torch.ones_like(columns), columns], -1)
        result = matmul(left, right.mT)
    if same:
        result.detach().diagonal(dim1=-2, dim2=-1).zero_()
    return result


def _cdist(x: Tensor, y: Tensor, p: float) -> Tensor:
    """On CUDA, the backward pass of `cdist` holds the difference of every pair at once."""
    if x.is_cpu or not (torch.is_grad_enabled() and (x.requires_grad or y.requires_grad)):
        return torch.cdist(x, y, p=p)
    strips = x.split(max(1, _DIFFERENCES_AT_ONCE // y.numel()), -2)
    return torch.cat([torch.cdist(strip, y, p=p) for strip in strips], -2)
