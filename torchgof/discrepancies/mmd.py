"""The maximum mean discrepancy."""

from collections.abc import Sequence

import torch
from torch import Tensor

from torchgof.discrepancies.gram import Gram, kernel_layers
from torchgof.engine.execution import ExecutionPlan
from torchgof.engine.forms import Sums
from torchgof.engine.weights import Permutation
from torchgof.io.arrays import ArrayLike, as_samples, flatten_events
from torchgof.kernels.base import Kernel, check_kernel
from torchgof.kernels.radial import Gaussian
from torchgof.runtime.modes import evaluating
from torchgof.runtime.options import check_count
from torchgof.runtime.precision import full_precision
from torchgof.runtime.seeds import Seed

__all__ = ["labelled_mmd", "mmd", "permuted_mmd", "pool", "pooled_mmd"]


def mmd(
    x: ArrayLike,
    y: ArrayLike,
    kernel: Kernel | None = None,
    *,
    unbiased: bool = True,
    batch_dims: int = 0,
) -> Tensor:
    """The squared maximum mean discrepancy between two samples.

        MMD² = mean k(xᵢ, xⱼ) + mean k(yᵢ, yⱼ) − 2 mean k(xᵢ, yⱼ)

    It is differentiable, and never clamped: the unbiased estimate may be negative.

    See [Gretton et al. (2012)](https://jmlr.org/papers/v13/gretton12a.html).

    Args:
        x: The first sample, `(*batch, n, *event)`.
        y: The second sample, `(*batch, m, *event)`.
        kernel: By default `Gaussian()`. A missing bandwidth is the median distance in the pooled
            sample, and has no gradient.
        unbiased: Whether the first two means leave out i = j.
        batch_dims: The number of leading dimensions that index separate problems.

    Returns:
        A tensor of shape `batch`.

    Raises:
        ValueError: If a sample has too few rows, NaN or infinity, or the two differ in the shape of
            a row.

    Examples:
        >>> tg.mmd([0, 1], [0, 1], tg.kernels.Gaussian(1.0))
        tensor(-0.3935)
    """
    check_kernel("kernel", kernel)
    check_count("batch_dims", batch_dims, minimum=0)
    x, y = as_samples(x=x, y=y, batch_dims=batch_dims, min_rows=2 if unbiased else 1)
    points = pool(x, y, batch_dims=batch_dims)
    with full_precision(), evaluating(kernel):
        kernel = (kernel or Gaussian()).adapt(points)
        values = pooled_mmd(
            points, x.shape[batch_dims], [kernel], ExecutionPlan(), unbiased=unbiased
        )
    return values[0].to(x.dtype)


def pool(*samples: Tensor, batch_dims: int = 0) -> Tensor:
    """The rows of all samples, flattened, one sample after the other."""
    return torch.cat([flatten_events(sample, batch_dims) for sample in samples], dim=-2)


def pooled_mmd(
    points: Tensor, n: int, kernels: Sequence[Kernel], plan: ExecutionPlan, *, unbiased: bool = True
) -> Tensor:
    """MMD² between the first `n` points and the rest, of shape `(kernels, *batch)`."""
    labels = torch.arange(points.shape[-2], device=plan.device or points.device) < n
    weights = Permutation(labels, n, n_resamples=0, seed=Seed(0))
    sums = Gram(points, kernel_layers(kernels), plan, centre=True).sums(weights)
    return labelled_mmd(sums, weights, unbiased=unbiased)[..., 0]


def permuted_mmd(gram: Gram, labels: Permutation) -> tuple[Tensor, Tensor]:
    """The unbiased MMD² for each column of `labels`, and the tolerance for ties."""
    sums, n, m = gram.sums(labels), labels.n_ones, labels.size - labels.n_ones
    gain = 1 / (n * (n - 1)) + 1 / (m * (m - 1)) + 2 / (n * m)
    return labelled_mmd(sums, labels), gain * gram.rounding(sums, labels)


def labelled_mmd(sums: Sums, weights: Permutation, *, unbiased: bool = True) -> Tensor:
    """MMD² for each column of labels, from one quadratic form each.

    The labels are a = w + c, for the weights w and their shift c. So the sums of the kernel within
    and between the samples follow from wᵀKw and the row sums of K.
    """
    n, m, c = weights.n_ones, weights.size - weights.n_ones, weights.shift
    total = sums.rows.sum(-1, keepdim=True)
    linear = weights.dot(sums.rows)
    xx = sums.forms + 2 * c * linear + c**2 * total
    xy = linear + c * total - xx
    yy = total - xx - 2 * xy
    if unbiased:
        return xx / (n * (n - 1)) + yy / (m * (m - 1)) - 2 * xy / (n * m)
    trace = sums.diagonal.sum(-1, keepdim=True)
    trace_x = weights.dot(sums.diagonal) + c * trace
    return (xx + trace_x) / n**2 + (yy + trace - trace_x) / m**2 - 2 * xy / (n * m)
