"""Kernels that are a function of t = x·y."""

from torch import Tensor

from torchgof.inputs.options import check_count
from torchgof.kernels.base import BuiltinKernel
from torchgof.kernels.pairs import Pairs

__all__ = ["DotProduct", "Linear", "Polynomial"]


class DotProduct(BuiltinKernel):
    """The base of the kernels k = g(x·y)."""

    def _derivative(self, t: Tensor, order: int, dim: int) -> Tensor:
        """g, g′ or g″ at `t`, for points in `dim` dimensions."""
        raise NotImplementedError

    def _evaluate(self, pairs: Pairs) -> Tensor:
        return self._derivative(pairs.inner(), 0, pairs.block.points[0].shape[-1])


class Linear(DotProduct):
    """k = x·y, with which MMD compares the means and nothing else.

    Example:
        >>> tg.kernels.Linear()(torch.tensor([[1.0, 2.0]]))
        tensor([[5.]])
    """

    def _derivative(self, t: Tensor, order: int, dim: int) -> Tensor:
        return t if order == 0 else t.new_full((), 1.0 if order == 1 else 0.0)


class Polynomial(DotProduct):
    """k = (x·y/d + 1)^degree. With the default degree, `mmd` is the kernel inception distance.

    Example:
        >>> tg.kernels.Polynomial()(torch.ones(1, 4))
        tensor([[8.]])
    """

    def __init__(self, degree: int = 3) -> None:
        super().__init__()
        check_count("degree", degree)
        self.degree = int(degree)

    def extra_repr(self) -> str:
        return f"degree={self.degree}"

    def _derivative(self, t: Tensor, order: int, dim: int) -> Tensor:
        power = (t / dim).add_(1).pow(max(0, self.degree - order))
        if order == 0:
            return power
        return power * (self.degree / dim * (1 if order == 1 else (self.degree - 1) / dim))
