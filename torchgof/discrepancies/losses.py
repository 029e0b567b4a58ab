"""The discrepancies as modules, to train with."""

from torch import Tensor, nn

from torchgof.discrepancies.ksd import ksd
from torchgof.discrepancies.mmd import mmd
from torchgof.kernels.base import Kernel, check_kernel
from torchgof.kernels.radial import Radial
from torchgof.protocol.model import Density
from torchgof.runtime.options import check_count
from torchgof.stein.base import Operator
from torchgof.stein.default_operator import check_operator

__all__ = ["KSDLoss", "MMDLoss"]


class _Loss(nn.Module):
    def __init__(
        self, kernel: Kernel | None = None, *, unbiased: bool = True, batch_dims: int = 0
    ) -> None:
        super().__init__()
        check_kernel("kernel", kernel)
        check_count("batch_dims", batch_dims, minimum=0)
        self.kernel, self.unbiased, self.batch_dims = kernel, unbiased, batch_dims
        if any(isinstance(k, Radial) and k.learnable and k.adaptive for k in self.modules()):
            raise ValueError(
                "a learnable bandwidth needs a starting value: give one, or pass kernel.adapt(data)"
            )


class MMDLoss(_Loss):
    """The squared MMD between two samples as a loss, called as `loss(x, y)`.

        MMD² = mean k(xᵢ, xⱼ) + mean k(yᵢ, yⱼ) − 2 mean k(xᵢ, yⱼ)

    It computes `mmd`, of [Gretton et al. (2012)](https://jmlr.org/papers/v13/gretton12a.html). The
    module's `parameters()` are those of its kernel.

    Args:
        kernel: By default `Gaussian()`. A missing bandwidth is chosen anew at each call.
        unbiased: Whether to leave out the pairs of a row with itself.
        batch_dims: The number of leading dimensions that index separate problems.

    Raises:
        ValueError: If the kernel has a learnable bandwidth without a starting value.

    Examples:
        >>> generated = torch.randn(50, 2, requires_grad=True)
        >>> tg.MMDLoss()(torch.randn(50, 2), generated).backward()
    """

    def forward(self, x: Tensor, y: Tensor) -> Tensor:
        """Compute the MMD², of shape `batch`.

        Args:
            x: The first sample, `(*batch, n, *event)`.
            y: The second sample, `(*batch, m, *event)`.
        """
        return mmd(x, y, self.kernel, unbiased=self.unbiased, batch_dims=self.batch_dims)


class KSDLoss(_Loss):
    """The squared KSD of a sample from a model as a loss, called as `loss(x, model)`.

        KSD² = mean h(xᵢ, xⱼ), for the operator's Stein kernel h

    It computes `ksd`. The module's `parameters()` are those of its kernel. See
    [Barp et al. (2019)](https://arxiv.org/abs/1906.08283) for fitting by it.

    Args:
        kernel: By default the operator's own. A missing bandwidth is chosen anew at each call.
        operator: A class from `torchgof.stein`; by default the one for the model's support.
        unbiased: Whether to leave out the pairs of a row with itself.
        batch_dims: The number of leading dimensions that index separate problems.

    Raises:
        ValueError: If the kernel has a learnable bandwidth without a starting value.

    Examples:
        >>> loc = torch.zeros((), requires_grad=True)
        >>> tg.KSDLoss()(torch.randn(50), torch.distributions.Normal(loc, 1.0)).backward()
    """

    def __init__(
        self,
        kernel: Kernel | None = None,
        *,
        operator: type[Operator] | None = None,
        unbiased: bool = True,
        batch_dims: int = 0,
    ) -> None:
        super().__init__(kernel, unbiased=unbiased, batch_dims=batch_dims)
        check_operator(operator)
        self.operator = operator

    def forward(self, x: Tensor, model: Density | nn.Module) -> Tensor:
        """Compute the KSD², of shape `batch`.

        Args:
            x: The sample, `(*batch, n, *event)`.
            model: Anything with `score` or `log_prob`.
        """
        return ksd(
            x,
            model,
            self.kernel,
            operator=self.operator,
            unbiased=self.unbiased,
            batch_dims=self.batch_dims,
        )
