"""What a kernel is."""

import copy
from collections.abc import Iterator
from typing import Any, Self, TypeVar

import torch
from torch import Tensor, nn

from torchgof.io.arrays import ArrayLike, as_tensor
from torchgof.kernels.bandwidth import Rule, median, subsample
from torchgof.kernels.pairs import Pairs
from torchgof.runtime.modes import call_in_own_dtype, evaluating
from torchgof.runtime.precision import full_precision
from torchgof.runtime.seeds import Seed

__all__ = [
    "BuiltinKernel",
    "Kernel",
    "as_points",
    "check_kernel",
    "describe",
    "evaluate",
    "is_builtin",
]

M = TypeVar("M", bound=nn.Module)


class Kernel(nn.Module):
    """A positive-definite function of two points.

    A subclass needs only `forward`. It then works in every test, and Stein operators get its
    derivatives by autograd.

    Examples:
        >>> class Cauchy(tg.kernels.Kernel):
        ...     def forward(self, x, y=None):
        ...         return 1 / (1 + torch.cdist(x, x if y is None else y) ** 2)
        >>> tg.mmd([0.0, 1.0], [0.0, 1.0], Cauchy()).item()
        -0.5
    """

    def forward(self, x: Tensor, y: Tensor | None = None) -> Tensor:
        """Compute the matrix of k(xᵢ, yⱼ), of shape `(..., n, m)`.

        Args:
            x: Points, `(..., n, d)`.
            y: Other points, `(..., m, d)`; by default `x`.
        """
        raise NotImplementedError(f"{type(self).__name__} must define forward(x, y=None)")

    @property
    def adaptive(self) -> bool:
        """Whether a bandwidth is still to be chosen from the data."""
        return any(part.adaptive for _, part in _parts(self))

    def adapt(self, points: Tensor, seed: int = 0) -> "Kernel":
        """A copy with missing bandwidths set by the median heuristic; itself if none is missing.

        Args:
            points: `(*batch, n, d)`. Each sample of a batch gets its own bandwidth.
            seed: Picks the 1,000 points that are used if there are more.
        """
        if not self.adaptive:
            return self
        with torch.no_grad():
            return self.bandwidth_candidates(subsample(as_points(points), Seed(seed)), median)[0]

    def bandwidth_candidates(self, points: Tensor, rule: Rule) -> list["Kernel"]:
        """One kernel for each bandwidth that `rule` finds in `points`."""
        if not self.adaptive:
            return [self]
        parts = {
            path: part.bandwidth_candidates(points, rule)
            for path, part in _parts(self)
            if part.adaptive
        }
        return [
            self.shallow_copy(**dict(zip(parts, chosen, strict=True)))
            for chosen in zip(*parts.values(), strict=True)
        ]

    def for_sample(self, index: int) -> Self:
        """A kernel that was adapted to a batch, with the bandwidths of one of its samples."""
        return self.shallow_copy(**{path: part.for_sample(index) for path, part in _parts(self)})

    def shallow_copy(self, **attributes: Any) -> Self:
        """A shallow copy, so that networks and learnable parameters stay shared."""
        return _replaced(self, attributes)


class BuiltinKernel(Kernel):
    """A kernel written on `Pairs`, so that it shares distances with other kernels."""

    def forward(self, x: Tensor, y: Tensor | None = None) -> Tensor:
        """Compute the matrix of k(xᵢ, yⱼ), of shape `(..., n, m)`.

        Args:
            x: Points, `(..., n, d)`.
            y: Other points, `(..., m, d)`; by default `x`.
        """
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
            return kernel.on_pairs(Pairs(x.to(dtype), y.to(dtype))).to(dtype)

    def on_pairs(self, pairs: Pairs) -> Tensor:
        """The kernel's matrix over `pairs`."""
        raise NotImplementedError


def is_builtin(kernel: Kernel) -> bool:
    """Whether the library's formulas describe `kernel`: not if a subclass overrides `forward`."""
    return type(kernel).forward is BuiltinKernel.forward


def evaluate(kernel: Kernel, pairs: Pairs) -> Tensor:
    """The matrix of `kernel` over `pairs`. It may be shared, so it must not be written to."""
    if isinstance(kernel, BuiltinKernel) and is_builtin(kernel):
        return kernel.on_pairs(pairs)
    # Here too, since the backward pass recomputes blocks after the caller has returned.
    with evaluating(kernel):
        return _call_forward(kernel, *pairs.working)


def check_kernel(name: str, kernel: Any, *, optional: bool = True) -> None:
    """Refuse anything but an instance of `Kernel`."""
    if not (isinstance(kernel, Kernel) or (optional and kernel is None)):
        raise TypeError(
            f"{name} must be an instance of torchgof.kernels.Kernel, such as Gaussian(); "
            f"got {kernel!r}"
        )


def describe(kernel: Kernel) -> str:
    """The kernel and its settings, on one line."""
    if isinstance(stored := getattr(kernel, "stored_description", None), str):
        return stored
    parts = [
        describe(part) if isinstance(part, Kernel) else type(part).__name__
        for part in kernel.children()
    ]
    return f"{type(kernel).__name__}({', '.join(filter(None, [*parts, kernel.extra_repr()]))})"


def as_points(x: ArrayLike) -> Tensor:
    """`x` as floating-point `(..., n, d)`; `(n,)` is one dimension."""
    points = as_tensor(x, "a kernel's argument")
    return points[:, None] if points.ndim == 1 else points


def _call_forward(kernel: Kernel, x: Tensor, y: Tensor) -> Tensor:
    """A user's `forward` need not cope with batch dimensions."""
    if max(x.ndim, y.ndim) > 2:
        samples = enumerate(zip(*_broadcast(x, y), strict=True))
        return torch.stack([_call_forward(kernel.for_sample(i), *each) for i, each in samples])
    matrix = call_in_own_dtype(lambda x: kernel(x, y.to(x)), x, kernel)
    if matrix.shape != (len(x), len(y)):
        raise ValueError(
            f"{type(kernel).__name__}.forward must map shapes {tuple(x.shape)} and "
            f"{tuple(y.shape)} to {(len(x), len(y))}; got {tuple(matrix.shape)}"
        )
    return matrix


def _parts(module: nn.Module, prefix: str = "") -> Iterator[tuple[str, Kernel]]:
    """The outermost kernels within `module`, by dotted path, also those in containers."""
    for name, child in module.__dict__["_modules"].items():  # with repeats, unlike `children`
        if isinstance(child, Kernel):
            yield prefix + name, child
        elif child is not None:
            yield from _parts(child, f"{prefix}{name}.")


def _replaced(module: M, attributes: dict[str, Any]) -> M:
    twin = copy.copy(module)
    for registry in ("_parameters", "_buffers", "_modules"):
        twin.__dict__[registry] = module.__dict__[registry].copy()
    for path, value in attributes.items():
        name, _, rest = path.partition(".")
        setattr(twin, name, _replaced(getattr(twin, name), {rest: value}) if rest else value)
    return twin


def _pooled(x: Tensor, y: Tensor) -> Tensor:
    return torch.cat(_broadcast(x, y), dim=-2)


def _broadcast(x: Tensor, y: Tensor) -> tuple[Tensor, Tensor]:
    batch = torch.broadcast_shapes(x.shape[:-2], y.shape[:-2])
    return x.expand(*batch, -1, -1), y.expand(*batch, -1, -1)
