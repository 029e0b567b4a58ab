"""The KSD of fixed points as a quadratic form in their scores, which alone move during a fit."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Self

import torch
from torch import Tensor

from torchgof.discrepancies.ksd import embedded_ksd
from torchgof.engine.execution import ExecutionPlan
from torchgof.engine.tiles import spans
from torchgof.kernels.base import Kernel, evaluate
from torchgof.kernels.dot_product import Linear
from torchgof.kernels.pairs import Pairs
from torchgof.runtime.precision import widest_float
from torchgof.stein.base import Operator
from torchgof.stein.langevin import Langevin

__all__ = ["QuadraticKSD"]
KernelForm = Callable[[Tensor], Tensor]
"""Maps vectors v, `(R, n, d)`, to Σᵢⱼ k(xᵢ, xⱼ) vᵢ·vⱼ, `(R,)`."""

_FEW_ROWS = 1024
_MAX_RANK = 384
_KEPT_ENTRIES = 2**24
_STRIP_ROWS = 128


@dataclass(frozen=True)
class QuadraticKSD:
    """V(s) = V(0) + Σᵢ bᵢ·sᵢ + (1/n²) Σᵢⱼ k(xᵢ, xⱼ) sᵢ·sⱼ, for each of R samples.

    It is the V-statistic of the Langevin operator. Its terms all but cancel at a good fit, so they
    are in float64. If R is one, the sample serves any number of replicas.
    """

    points: Tensor
    """`(R, n, d)`."""
    constant: Tensor
    """V(0), `(R,)`."""
    slopes: Tensor
    """b, the gradient of V at zero, `(R, n, d)`."""
    form: KernelForm

    @classmethod
    @torch.enable_grad()
    def of(cls, stein: Operator, kernel: Kernel, points: Tensor) -> Self | None:
        """The form, or `None` where sweeping the Stein kernel is the better way.

        That is so for other operators, for a kernel whose parameters may move with the model's, for
        the linear kernel, whose KSD takes linear time, and for a matrix too large to keep.
        """
        if type(stein) is not Langevin or type(kernel) is Linear or list(kernel.parameters()):
            return None
        wide = points.to(widest_float(points.device))
        if (form := kernel_form(kernel, wide)) is None:
            return None
        scores = torch.zeros_like(wide, requires_grad=True)
        rows = torch.cat([wide, scores], -1)
        (constant,) = embedded_ksd(stein, rows, [kernel], ExecutionPlan(), unbiased=False)
        (slopes,) = torch.autograd.grad(constant.sum(), scores)
        return cls(points, constant.detach(), slopes, form)

    def is_for(self, points: Tensor) -> bool:
        """Whether these are still the points. They move if the model's support does."""
        return torch.equal(points, self.points.expand_as(points))

    def __call__(self, scores: Tensor) -> Tensor:
        """V for the scores `(R, n, d)`."""
        scores, n = scores.to(self.slopes.dtype), scores.shape[1]
        return self.constant + (self.slopes * scores).sum((1, 2)) + self.form(scores) / n**2


@torch.no_grad()
def kernel_form(kernel: Kernel, points: Tensor) -> KernelForm | None:
    """The form over `points`, `(R, n, d)`; `None` if it takes too much memory either way."""
    count, n = points.shape[:2]
    affordable = _KEPT_ENTRIES // (count * n)
    if n > _FEW_ROWS:
        factor = _pivoted_cholesky(kernel, points, min(_MAX_RANK, affordable))
        if factor is not None:
            return partial(_by_factor, factor)
    if n > affordable:
        return None
    matrix = points.new_empty(count, n, n)
    for strip in spans(n, _STRIP_ROWS):
        matrix[:, strip] = evaluate(kernel, Pairs(points[:, strip], points))
    return partial(_by_matrix, matrix)


def _by_matrix(matrix: Tensor, vectors: Tensor) -> Tensor:
    # By symmetry the gradient is 2Kv, so the backward pass needs no second product.
    fixed = vectors.detach()
    return ((2 * vectors - fixed) * _product(matrix, fixed)).sum((1, 2))


def _by_factor(factor: Tensor, vectors: Tensor) -> Tensor:
    return _product(factor, vectors).square().sum((1, 2))


def _product(matrices: Tensor, vectors: Tensor) -> Tensor:
    """Unlike `@`, it never copies one matrix for each of many replicas."""
    return torch.einsum("rij,rjd->rid", matrices, vectors)


def _pivoted_cholesky(kernel: Kernel, points: Tensor, max_rank: int) -> Tensor | None:
    """F, `(R, rank, n)`, with FᵀF = K to about twelve digits; `None` if `max_rank` is too low."""
    count, n = points.shape[:2]
    blocks = (evaluate(kernel, Pairs(part)) for part in points.split(_STRIP_ROWS, 1))
    diagonal = torch.cat([block.diagonal(dim1=1, dim2=2).clone() for block in blocks], 1)
    residual, tolerance = diagonal.to(points), torch.finfo(points.dtype).eps ** 0.75
    factor = points.new_empty(count, max_rank, n)
    for rank in range(max_rank):
        share, pivot = torch.where(diagonal > 0, residual / diagonal, 0).abs().max(1, keepdim=True)
        if (share <= tolerance).all():
            return factor[:, :rank].clone()
        at, known = pivot[..., None], factor[:, :rank]
        row = evaluate(kernel, Pairs(points.take_along_dim(at, 1), points))
        row = (row - known.take_along_dim(at, 2).mT @ known)[:, 0]
        row = torch.where(share > tolerance, row / residual.gather(1, pivot).sqrt(), 0)
        if not row.isfinite().all():  # the kernel is not positive definite to that many digits
            return None
        factor[:, rank], residual = row, residual - row.square()
    return None
