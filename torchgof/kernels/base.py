"""What a kernel is."""

import copy
from collections.abc import Callable
from typing import Any, Self

import torch
from torch import Tensor, nn

from torchgof.inputs.modes import call_in_own_dtype
from torchgof.inputs.precision import full_precision
from torchgof.inputs.samples import as_tensor
from torchgof.inputs.seeds import Seed
from torchgof.kernels.bandwidth import Rule, median, subsample
from torchgof.kernels.pairs import Pairs

__all__ = [
    "BuiltinKernel",
    "Kernel",
    "as_points",
    "check_kernel",
    "describe",
    "evaluate",
    "is_builtin",
]


class Kernel(nn.Module):
    """A positive-definite function of two points.

    A subclass needs only `forward`. It then works in every test, and Stein operators get its
    derivatives by autograd.

    Example:
        >>> class Cauchy(tg.kernels.Kernel):
        ...     def forward(self, x, y=None):
        ...         return 1 / (1 + torch.cdist(x, x if y is None else y) ** 2)
        >>> tg.mmd([0.0, 1.0], [0.0, 1.0], Cauchy()).item()
        -0.5
    """

    def forward(self, x: Tensor, y: Tensor | None = None) -> Tensor:
        """Map `(..., n, d)` and `(..., m, d)` to `(..., n, m)`; `y` defaults to `x`."""
        raise NotImplementedError(f"{type(self).__name__} must define forward(x, y=None)")

    @property
    def adaptive(self) -> bool:
        """Whether a bandwidth is still to be chosen from the data."""
        return any(part.adaptive for part in self.children() if isinstance(part, Kernel))

    def adapt(self, points: Tensor, seed: int = 0) -> "Kernel":
        """A copy with missing bandwidths set by the median heuristic; itself if none is missing.

        Args:
            points: `(*batch, n, d)`. Each sample of a batch gets its own bandwidth.
            seed: Picks the 1,000 points that are used if there are more.
        """
        if not self.adaptive:
            return self
        with torch.no_grad():
            return self._candidates(subsample(as_points(points), Seed(seed)), median)[0]

    def _candidates(self, points: Tensor, rule: Rule) -> list["Kernel"]:
        """One kernel for each bandwidth that `rule` finds in `points`."""
        if not self.adaptive:
            return [self]
        parts = {
            name: part._candidates(points, rule)
            for name, part in self.named_children()
            if isinstance(part, Kernel) and part.adaptive
        }
        return [
            self._replace(**dict(zip(parts, chosen, strict=True)))
            for chosen in zip(*parts.values(), strict=True)
        ]

    def _replace(self, **attributes: Any) -> Self:
        """A shallow copy, so that networks and learnable parameters stay shared."""
        twin = copy.copy(self)
        for registry in ("_parameters", "_buffers", "_modules"):
            twin.__dict__[registry] = self.__dict__[registry].copy()
        for name, value in attributes.items():
            setattr(twin, name, value)
        return twin


class BuiltinKernel(Kernel):
    """A kernel written on `Pairs`, so that it shares distances with other kernels."""

    def forward(self, x: Tensor, y: Tensor | None = None) -> Tensor:
        x = as_points(x)
        y = x if y is None else as_points(y)
        if x.shape[-1] != y.shape[-1]:
            raise ValueError(
                f"x and y must have rows of one size; got {x.shape[-1]} and {y.shape[-1]}"
            )
        dtype = torch.promote_types(x.dtype, y.dtype)
        with full_precision():
            kernel = self.adapt(x if y is x else _pooled(x, y)) if self.adaptive else self
            assert isinstance(kernel, BuiltinKernel)
            return kernel._evaluate(Pairs(x.to(dtype), y.to(dtype))).to(dtype)

    def _evaluate(self, pairs: Pairs) -> Tensor:
        raise NotImplementedError


def is_builtin(kernel: Kernel) -> bool:
    """Whether the library's formulas describe `kernel`: not if a subclass overrides `forward`."""
    return type(kernel).forward is BuiltinKernel.forward


def evaluate(kernel: Kernel, pairs: Pairs) -> Tensor:
    """The matrix of `kernel` over `pairs`. It may be shared, so it must not be written to."""
    if isinstance(kernel, BuiltinKernel) and is_builtin(kernel):
        return kernel._evaluate(pairs)
    x, y = pairs.points
    matrix = _unbatched(
        lambda a, b: call_in_own_dtype(lambda a: kernel(a, b.to(a)), a, kernel), x, y
    )
    if matrix.shape[-2:] != (x.shape[-2], y.shape[-2]):
        raise ValueError(
            f"{type(kernel).__name__}.forward must map shapes {tuple(x.shape[-2:])} and "
            f"{tuple(y.shape[-2:])} to {(x.shape[-2], y.shape[-2])}; got {tuple(matrix.shape)}"
        )
    return matrix


def check_kernel(name: str, kernel: Any, *, optional: bool = True) -> None:
    """Refuse anything but an instance of `Kernel`."""
    if not (isinstance(kernel, Kernel) or (optional and kernel is None)):
        raise TypeError(
            f"{name} must be an instance of torchgof.kernels.Kernel, such as Gaussian(); "
            f"got {kernel!r}"
        )


def describe(kernel: Kernel) -> str:
    """The kernel and its settings, on one line."""
    parts = [
        describe(part) if isinstance(part, Kernel) else type(part).__name__
        for part in kernel.children()
    ]
    return f"{type(kernel).__name__}({', '.join(filter(None, [*parts, kernel.extra_repr()]))})"


def as_points(x: Any) -> Tensor:
    """`x` as floating-point `(..., n, d)`; `(n,)` is one dimension."""
    points = as_tensor(x, "a kernel's argument")
    return points[:, None] if points.ndim == 1 else points


def _unbatched(function: Callable[[Tensor, Tensor], Tensor], x: Tensor, y: Tensor) -> Tensor:
    """A user's `forward` need not cope with batch dimensions."""
    if x.ndim == y.ndim == 2:
        return function(x, y)
    return torch.stack(
        [_unbatched(function, *each) for each in zip(*_broadcast(x, y), strict=True)]
    )


def _pooled(x: Tensor, y: Tensor) -> Tensor:
    return torch.cat(_broadcast(x, y), dim=-2)


def _broadcast(x: Tensor, y: Tensor) -> tuple[Tensor, Tensor]:
    batch = torch.broadcast_shapes(x.shape[:-2], y.shape[:-2])
    return x.expand(*batch, -1, -1), y.expand(*batch, -1, -1)
