"""Kernels that are made of other kernels."""

from collections.abc import Iterable, Sequence

import torch
from torch import Tensor, nn

from torchgof.io.arrays import as_tensor
from torchgof.kernels.bandwidth import Rule
from torchgof.kernels.base import BuiltinKernel, Kernel, check_kernel, evaluate
from torchgof.kernels.pairs import Pairs
from torchgof.runtime.modes import call_in_own_dtype, evaluating
from torchgof.runtime.options import check_positive

__all__ = ["Deep", "Sum", "Tilted"]


class Sum(BuiltinKernel):
    """A weighted sum of kernels, k = Σ wₗ kₗ.

    Args:
        kernels: The L kernels to add.
        weights: A non-negative weight for each; by default 1/L.

    Raises:
        ValueError: If there is no kernel, or not one weight for each.

    Examples:
        >>> kernel = tg.kernels.Sum([tg.kernels.Gaussian(0.5), tg.kernels.Gaussian(2.0)])
        >>> kernel(torch.zeros(1, 1))
        tensor([[1.]])
    """

    def __init__(self, kernels: Iterable[Kernel], weights: Sequence[float] | None = None) -> None:
        super().__init__()
        kernels = list(kernels)
        if not kernels:
            raise ValueError("kernels must hold at least one kernel; got none")
        if weights is None:
            weights = [1 / len(kernels)] * len(kernels)
        if len(weights) != len(kernels):
            raise ValueError(
                f"weights needs one number for each of {len(kernels)} kernels; got {len(weights)}"
            )
        for index, (kernel, weight) in enumerate(zip(kernels, weights, strict=True)):
            check_kernel(f"kernels[{index}]", kernel, optional=False)
            check_positive(f"weights[{index}]", weight, or_zero=True)
            # Copied, since a module lists a child that occurs twice only once.
            self.add_module(str(index), kernel.shallow_copy() if kernel in self.kernels else kernel)
        self.weights = tuple(map(float, weights))

    @property
    def kernels(self) -> list[Kernel]:
        """The terms of the sum."""
        return [part for part in self.children() if isinstance(part, Kernel)]

    def extra_repr(self) -> str:
        return f"weights=({', '.join(f'{weight:.4g}' for weight in self.weights)})"

    def on_pairs(self, pairs: Pairs) -> Tensor:
        return self.weighted_sum(evaluate(kernel, pairs) for kernel in self.kernels)

    def weighted_sum(self, matrices: Iterable[Tensor]) -> Tensor:
        """Σ wₗ Mₗ, for one matrix of each term."""
        terms = zip(matrices, self.weights, strict=True)
        matrix, weight = next(terms)
        total = matrix * weight
        for matrix, weight in terms:
            total = total.add(matrix, alpha=weight)
        return total


class Tilted(BuiltinKernel):
    """A kernel that gives less weight to points far from the origin.

        k(x, y) = w(x) base(x, y) w(y),   w(x) = (1 + a²‖x‖²)^−b

    The weight bounds the pull of outliers on KSD; see
    [Liu and Briol (2024)](https://arxiv.org/abs/2408.05854). It is measured from the origin, in the
    data's unit, so standardise the data first.

    Args:
        base: The kernel to weight.
        a: The weight starts to fall at a distance of about 1/a.
        b: How fast it falls beyond that.

    Examples:
        >>> tg.kernels.Tilted(tg.kernels.Gaussian(1.0))(torch.ones(1, 1))
        tensor([[0.5000]])
    """

    def __init__(self, base: Kernel, a: float = 1.0, b: float = 0.5) -> None:
        super().__init__()
        check_kernel("base", base, optional=False)
        check_positive("a", a, or_zero=True)
        check_positive("b", b, or_zero=True)
        self.base, self.a, self.b = base, float(a), float(b)

    def extra_repr(self) -> str:
        return f"a={self.a:g}, b={self.b:g}"

    def on_pairs(self, pairs: Pairs) -> Tensor:
        return evaluate(self.base, pairs) * self.pair_weights(pairs)

    def pair_weights(self, pairs: Pairs) -> Tensor:
        """w(x) w(y)."""

        def compute(block: Pairs) -> Tensor:
            left, right = (self.point_weights(points) for points in block.working)
            return left * right.mT

        return pairs.shared(("tilt", self.a, self.b), compute)

    def point_weights(self, points: Tensor) -> Tensor:
        """w at each point, `(..., n, 1)`."""
        return self._growth(points) ** -self.b

    def log_weight_gradient(self, points: Tensor) -> Tensor:
        """∇ log w at each point."""
        return -2 * self.b * self.a**2 * points / self._growth(points)

    def _growth(self, points: Tensor) -> Tensor:
        return 1 + self.a**2 * points.square().sum(-1, keepdim=True)


class Deep(BuiltinKernel):
    """A kernel on the outputs of a network, k(x, y) = base(net(x), net(y)).

    A test is valid only if the network was not trained on the rows that are tested. See
    [Liu et al. (2020)](https://arxiv.org/abs/2002.09116) for learning such kernels.

    Args:
        net: A module or a function that maps rows `(n, d)` to features. It runs in eval mode.
        base: The kernel on the features. A missing bandwidth is chosen from the features.

    Examples:
        >>> kernel = tg.kernels.Deep(torch.nn.Linear(5, 2), tg.kernels.Gaussian())
        >>> kernel(torch.randn(3, 5)).shape
        torch.Size([3, 3])
    """

    def __init__(self, net: nn.Module, base: Kernel) -> None:
        super().__init__()
        if not callable(net):
            raise TypeError(f"net must be a module or a function; got {type(net).__name__}")
        check_kernel("base", base, optional=False)
        self.net, self.base = net, base

    def on_pairs(self, pairs: Pairs) -> Tensor:
        return evaluate(self.base, pairs.mapped(("net", id(self.net)), self._features))

    def _features(self, points: Tensor) -> Tensor:
        with evaluating(self.net):
            # A copy, since a first layer may work in place.
            features = call_in_own_dtype(self.net, points.flatten(0, -2).clone(), self.net)
        features = as_tensor(features, "the output of net")
        return features.reshape(*points.shape[:-1], -1).to(
            torch.promote_types(features.dtype, points.dtype)
        )

    def bandwidth_candidates(self, points: Tensor, rule: Rule) -> list[Kernel]:
        return (
            super().bandwidth_candidates(self._features(points), rule) if self.adaptive else [self]
        )
