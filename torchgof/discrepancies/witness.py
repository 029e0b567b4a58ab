"""The witness function: where two samples differ."""

from collections.abc import Sequence
from itertools import accumulate, pairwise

import torch
from torch import Tensor

from torchgof.discrepancies.gram import Gram, kernel_layers
from torchgof.discrepancies.mmd import pool
from torchgof.engine.execution import ExecutionPlan
from torchgof.engine.products import hollow_product, product
from torchgof.io.arrays import ArrayLike, as_samples
from torchgof.kernels.base import Kernel, check_kernel
from torchgof.kernels.radial import Gaussian
from torchgof.runtime.modes import evaluating
from torchgof.runtime.precision import full_precision

__all__ = ["pooled_witness", "sample_means", "witness"]


def witness(x: ArrayLike, y: ArrayLike, at: ArrayLike, kernel: Kernel | None = None) -> Tensor:
    """The witness function of the MMD, which shows where two samples differ.

        f(t) = mean k(xᵢ, t) − mean k(yⱼ, t)

    It is positive where `x` has more mass, and negative where `y` has. See
    [Gretton et al. (2012)](https://jmlr.org/papers/v13/gretton12a.html).

    Args:
        x: The first sample, `(n, *event)`.
        y: The second sample, `(m, *event)`.
        at: The points t, `(k, *event)`. If this is the very object `x` or `y`, each point is left
            out of its own sample's mean, which it would otherwise inflate.
        kernel: By default `Gaussian()`, with the bandwidth that `mmd` would choose.

    Returns:
        A tensor of shape `(k,)`.

    Raises:
        ValueError: If the three differ in the shape of a row, or hold NaN or infinity.

    Examples:
        >>> tg.witness([0, 0], [9, 9], [0, 9], tg.kernels.Gaussian(1.0))
        tensor([ 1., -1.])
    """
    check_kernel("kernel", kernel)
    own = [at is x, at is y]
    x, y, at = as_samples(x=x, y=y, at=at, min_rows=2 if any(own) else 1)
    n, m = len(x), len(y)
    points = pool(x, y) if any(own) else pool(x, y, at)
    with full_precision(), evaluating(kernel):
        kernel = (kernel or Gaussian()).adapt(points[: n + m])
        targets = slice(0, n) if own[0] else slice(len(points) - len(at), None)
        return pooled_witness(points, n, m, targets, kernel, ExecutionPlan()).to(x.dtype)


def pooled_witness(
    points: Tensor, n: int, m: int, targets: slice, kernel: Kernel, plan: ExecutionPlan
) -> Tensor:
    """The witness of the first `n` points against the next `m`, at `points[targets]`."""
    means = sample_means(points, (n, m), targets, kernel, plan)
    return means[:, 0] - means[:, 1]


def sample_means(
    points: Tensor, sizes: Sequence[int], targets: slice, kernel: Kernel, plan: ExecutionPlan
) -> Tensor:
    """The kernel's mean over each sample, less a constant, at each of `points[targets]`.

    The samples lie one after the other at the start of `points`. No point counts in its own mean.

    Returns:
        A tensor `(targets, samples)`.
    """
    gram = Gram(points, kernel_layers([kernel]), plan, centre=True)
    index = torch.arange(len(points), device=gram.device)
    edges = list(accumulate(sizes, initial=0))
    members = torch.stack([(index >= a) & (index < b) for a, b in pairwise(edges)], dim=1)
    weights = members.to(gram.dtype)
    if targets == slice(None):
        sums = hollow_product(gram, weights, plan)
    else:
        rows = torch.arange(len(points), device=points.device)[targets]
        sums = product(gram, rows, edges[-1], lambda at, _: weights[at], plan, skip_diagonal=True)
    gram.check(sums)
    return sums[0] / (members.sum(0) - members[targets].long())
