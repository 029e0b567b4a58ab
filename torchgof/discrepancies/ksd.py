"""The kernel Stein discrepancy."""

from collections.abc import Sequence

from torch import Tensor, nn

from torchgof.discrepancies.gram import Gram
from torchgof.engine.execution import ExecutionPlan
from torchgof.io.arrays import ArrayLike, as_sample
from torchgof.kernels.base import Kernel
from torchgof.kernels.dot_product import Linear
from torchgof.protocol.model import Density
from torchgof.runtime.modes import evaluating
from torchgof.runtime.options import check_count
from torchgof.runtime.precision import full_precision, widest_float
from torchgof.stein.base import Operator
from torchgof.stein.default_operator import build_operator
from torchgof.stein.langevin import Langevin

__all__ = ["embedded_ksd", "ksd"]


def ksd(
    x: ArrayLike,
    model: Density | nn.Module,
    kernel: Kernel | None = None,
    *,
    operator: type[Operator] | None = None,
    unbiased: bool = True,
    batch_dims: int = 0,
) -> Tensor:
    """The squared kernel Stein discrepancy of a sample from a model.

        KSD² = mean h(xᵢ, xⱼ)

    The Stein kernel h has mean zero under the model. For the default operator on real vectors, with
    the kernel k and the scores s = ∇ log p(x) and s′ = ∇ log p(y),

        h(x, y) = k s·s′ + s·∇_y k + s′·∇ₓk + tr ∇ₓ∇_y k

    It needs no samples of the model and no normalising constant. It is differentiable in the
    sample, the model and the kernel, and never clamped: the unbiased estimate may be negative.

    See [Chwialkowski et al. (2016)](https://arxiv.org/abs/1602.02964) and
    [Liu et al. (2016)](https://arxiv.org/abs/1602.03253).

    Args:
        x: The sample, `(*batch, n, *event)`.
        model: Anything with `score` or `log_prob`.
        kernel: By default the operator's own, `IMQ()` for `Langevin`.
        operator: A class from `torchgof.stein`; by default the one for the model's support.
        unbiased: Whether to leave out i = j.
        batch_dims: The number of leading dimensions that index separate samples.

    Returns:
        A tensor of shape `batch`.

    Raises:
        TypeError: If the model has neither `score` nor `log_prob`.
        ValueError: If `x` has too few rows, NaN or infinity, or the kernel is not smooth enough for
            the operator.

    Examples:
        >>> tg.ksd([-1, 1], torch.distributions.Normal(0.0, 1.0), tg.kernels.Linear())
        tensor(0.)
    """
    check_count("batch_dims", batch_dims, minimum=0)
    stein = build_operator(model, kernel, operator)
    x = as_sample(x, "x", batch_dims=batch_dims, min_rows=2 if unbiased else 1)
    with full_precision(), evaluating(kernel):
        rows = stein.embed(x, batch_dims)
        kernel = stein.kernel.adapt(stein.points(rows))
        return embedded_ksd(stein, rows, [kernel], ExecutionPlan(), unbiased=unbiased)[0].to(
            x.dtype
        )


def embedded_ksd(
    stein: Operator,
    rows: Tensor,
    kernels: Sequence[Kernel],
    plan: ExecutionPlan,
    *,
    unbiased: bool = True,
) -> Tensor:
    """KSD² from the result of `stein.embed`, of shape `(kernels, *batch)`."""
    if type(stein) is Langevin and [type(kernel) for kernel in kernels] == [Linear]:
        rows = rows.to(widest_float(rows.device))
        return plan.place(_linear_ksd(stein.points(rows), stein.drifts(rows), unbiased)[None])
    sums = Gram(rows, stein.layers(kernels, rows), plan).sums()
    return sums.u_statistic if unbiased else sums.v_statistic


def _linear_ksd(x: Tensor, s: Tensor, unbiased: bool) -> Tensor:
    """In O(n) time: the linear kernel's Stein features are the matrices sxᵀ + I."""
    n, d = x.shape[-2:]
    products = (s * x).sum(-1)
    total = (s.mT @ x).square().sum((-2, -1)) + 2 * n * products.sum(-1) + n**2 * d
    if not unbiased:
        return total / n**2
    diagonal = s.square().sum(-1) * x.square().sum(-1) + 2 * products + d
    return (total - diagonal.sum(-1)) / (n * (n - 1))
