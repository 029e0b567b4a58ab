"""Kernels that are a function of t = x·y."""

import math
from collections.abc import Iterator

from torch import Tensor

from torchgof.kernels.base import BuiltinKernel
from torchgof.kernels.pairs import Pairs
from torchgof.runtime.options import check_count, check_positive

__all__ = ["DotProduct", "Linear", "Polynomial", "VonMisesFisher"]


class DotProduct(BuiltinKernel):
    """The base of the kernels k = g(x·y)."""

    def derivatives(self, t: Tensor, dim: int) -> Iterator[Tensor]:
        """g, g′ and g″ at `t`, each when it is asked for, for points in `dim` dimensions."""
        raise NotImplementedError

    def on_pairs(self, pairs: Pairs) -> Tensor:
        return next(self.derivatives(pairs.inner(), pairs.block.points[0].shape[-1]))


class Linear(DotProduct):
    """The linear kernel, k = x·y. With it, MMD compares the means and nothing else.

    Examples:
        >>> tg.kernels.Linear()(torch.tensor([[1.0, 2.0]]))
        tensor([[5.]])
    """

    def derivatives(self, t: Tensor, dim: int) -> Iterator[Tensor]:
        """The kernel g(t) = t, and its first two derivatives.

        Args:
            t: The dot products x·y.
            dim: The dimension of the points.
        """
        return iter((t, t.new_ones(()), t.new_zeros(())))


class Polynomial(DotProduct):
    """The polynomial kernel, k = (x·y/d + 1)^degree, for points in d dimensions.

    With the default degree, `mmd` is the kernel inception distance of
    [Bińkowski et al. (2018)](https://arxiv.org/abs/1801.01401).

    Args:
        degree: A positive integer. MMD then compares the moments up to this order.

    Examples:
        >>> tg.kernels.Polynomial()(torch.ones(1, 4))
        tensor([[8.]])
    """

    def __init__(self, degree: int = 3) -> None:
        super().__init__()
        check_count("degree", degree)
        self.degree = int(degree)

    def extra_repr(self) -> str:
        return f"degree={self.degree}"

    def derivatives(self, t: Tensor, dim: int) -> Iterator[Tensor]:
        """The kernel g(t) = (t/dim + 1)^degree, and its first two derivatives.

        Args:
            t: The dot products x·y.
            dim: The dimension of the points.
        """
        base = (t / dim).add_(1)
        yield base.pow(self.degree)
        for order in (1, 2):
            factor = math.perm(self.degree, order) / dim**order
            yield base.pow(max(0, self.degree - order)) * factor


class VonMisesFisher(DotProduct):
    """The von Mises–Fisher kernel for unit vectors, k = exp(κ x·y).

    Args:
        concentration: κ > 0. A larger one sees finer detail.

    Examples:
        >>> tg.kernels.VonMisesFisher(1.0)(torch.eye(2))
        tensor([[2.7183, 1.0000],
                [1.0000, 2.7183]])
    """

    def __init__(self, concentration: float = 1.0) -> None:
        super().__init__()
        check_positive("concentration", concentration)
        self.concentration = float(concentration)

    def extra_repr(self) -> str:
        return f"concentration={self.concentration:g}"

    def derivatives(self, t: Tensor, dim: int) -> Iterator[Tensor]:
        """The kernel g(t) = exp(κt), and its first two derivatives.

        Args:
            t: The dot products x·y.
            dim: The dimension of the points.
        """
        value = (t * self.concentration).exp()
        return (value * self.concentration**order if order else value for order in range(3))
