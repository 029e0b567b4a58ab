"""Kernels that are a function of the distance r = ‖scale ⊙ (x − y)‖ over a bandwidth ℓ."""

import math
from collections.abc import Callable
from typing import Any, ClassVar, Self

import torch
from torch import Tensor, nn

from torchgof.engine.compiled.formulas import Distance, Formula
from torchgof.io.arrays import as_tensor
from torchgof.kernels.bandwidth import Rule, nonzero_distances
from torchgof.kernels.base import BuiltinKernel, Kernel
from torchgof.kernels.pairs import Pairs
from torchgof.runtime.former_names import KeepsFormerNames
from torchgof.runtime.options import check_positive
from torchgof.runtime.precision import send, widest_float

__all__ = ["IMQ", "Gaussian", "Radial", "decay", "decay_limit"]


class Radial(BuiltinKernel, KeepsFormerNames):
    """The base of the kernels that have a bandwidth: k = φ(u), with u = r² = ‖x − y‖².

    A subclass defines `profile`. If it also defines `derivatives`, Stein operators use those in
    place of autograd, which is faster. Neither method may write to its argument.

    Args:
        bandwidth: ℓ. By default it is chosen from the data at each use: the median distance between
            points.
        scale: A factor for each coordinate, applied before distances are taken.
        learnable: Whether log ℓ is a parameter that an optimiser can train.

    Examples:
        >>> class Cauchy(Radial):
        ...     def profile(self, distance):
        ...         return 1 / (1 + distance * self.inverse_bandwidth(distance, 2))
        >>> Cauchy(1.0)(torch.tensor([[0.0]]), torch.tensor([[1.0]]))
        tensor([[0.5000]])
    """

    p = 2
    """The norm that distances are taken in."""
    smooth = True
    """Whether it has the second derivatives that differential Stein operators need."""

    _former_names: ClassVar[dict[str, str]] = {
        "_profile": "profile",
        "_derivatives": "derivatives",
        "_distance": "pair_distances",
        "_rate": "inverse_bandwidth",
    }

    scale: Tensor | None
    fixed_bandwidth: Tensor | None
    log_bandwidth: nn.Parameter | None

    def __init__(
        self, bandwidth: float | None = None, *, scale: Any = None, learnable: bool = False
    ) -> None:
        super().__init__()
        self.learnable = learnable
        self.register_buffer("scale", None if scale is None else _as_scale(scale))
        self.register_buffer("fixed_bandwidth", None)
        self.register_parameter("log_bandwidth", None)
        if bandwidth is not None:
            check_positive("bandwidth", bandwidth)
            device = bandwidth.device if isinstance(bandwidth, Tensor) else torch.device("cpu")
            value = torch.as_tensor(bandwidth, dtype=widest_float(device), device=device)
            self.set_bandwidth(value.reshape(()))

    @property
    def bandwidth(self) -> Tensor | None:
        """ℓ, or `None` while it is still to be chosen."""
        return self.fixed_bandwidth if self.log_bandwidth is None else self.log_bandwidth.exp()

    @property
    def has_derivatives(self) -> bool:
        """A subclass without closed forms gets its derivatives by autograd."""
        return type(self).derivatives is not Radial.derivatives

    @property
    def adaptive(self) -> bool:
        return self.fixed_bandwidth is None and self.log_bandwidth is None

    def extra_repr(self) -> str:
        bandwidth = self.bandwidth
        if bandwidth is None or bandwidth.ndim:
            return f"bandwidth={bandwidth}"
        return f"bandwidth={bandwidth.item():.4g}"

    def profile(self, distance: Tensor) -> Tensor:
        """The kernel's value φ(u) at each squared distance.

        Args:
            distance: Squared distances u, unless the subclass's `pair_distances` gives another
                kind.
        """
        raise NotImplementedError

    def derivatives(self, distance: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The three terms that a Stein kernel needs: φ(u), −2φ′(u) and −4uφ″(u).

        Args:
            distance: The same distances that `profile` gets.
        """
        raise NotImplementedError

    def compiled_formula(self) -> Formula | None:
        """The kernel for the compiled sweep. A subclass, which may change anything, has none."""
        return None

    def pair_distances(self, pairs: Pairs) -> Tensor:
        """The power of r that the formulas are cheapest in."""
        return self.scaled_pairs(pairs).squared()

    def at_bit_distance(self, count: Tensor) -> Tensor:
        """k, for binary points without a `scale` that differ in `count` places."""
        return self.profile(count)

    def on_pairs(self, pairs: Pairs) -> Tensor:
        return self.profile(self.pair_distances(pairs))

    def scaled_pairs(self, pairs: Pairs) -> Pairs:
        """The pairs of the points times `scale`."""
        if self.scale is None:
            return pairs
        return pairs.mapped(("scale", id(self.scale)), self.scaled_points)

    def scaled_points(self, points: Tensor) -> Tensor:
        """The points times `scale`."""
        if self.scale is None:
            return points
        if len(self.scale) not in (1, points.shape[-1]):
            raise ValueError(
                f"scale needs one factor for each of the {points.shape[-1]} coordinates; "
                f"got {len(self.scale)}"
            )
        # The product is rounded, so an offset would cost digits in float32.
        wide = points.double() if points.is_cpu else points
        return wide * send(self.scale, wide.device).to(wide.dtype)

    def inverse_bandwidth(self, like: Tensor, power: int) -> Tensor:
        """ℓ^−power, as a tensor that can multiply `like`.

        Args:
            like: The matrices of distances, whose dtype and device the result must suit.
            power: 1 to scale distances, or 2 to scale their squares.
        """
        assert self.bandwidth is not None
        rate = self.bandwidth**-power
        if rate.is_cpu and not rate.ndim:  # which combines with tensors on any device
            return rate.to(like.dtype)
        rate = send(rate, like.device).to(like.dtype)
        return rate[..., None, None] if rate.ndim else rate

    def bandwidth_candidates(self, points: Tensor, rule: Rule) -> list[Kernel]:
        if not self.adaptive:
            return [self]
        kernels: list[Kernel] = []
        for bandwidth in rule(nonzero_distances(self.scaled_points(points), self.p)):
            kernel = self.shallow_copy()
            kernel.set_bandwidth(bandwidth)
            kernels.append(kernel)
        return kernels

    def for_sample(self, index: int) -> Self:
        twin = super().for_sample(index)
        if self.bandwidth is not None and self.bandwidth.ndim:
            # One sample's bandwidth stands for a whole batch, as in broadcasting.
            twin.set_bandwidth(self.bandwidth[index if len(self.bandwidth) > 1 else 0])
        return twin

    def _bandwidth_to(self, power: int) -> float:
        assert self.bandwidth is not None
        return (self.bandwidth.double() ** power).item()

    def _apply(self, fn: Callable[[Tensor], Tensor], recurse: bool = True) -> Self:
        """Let `to` move the float64 bandwidth to a device that lacks float64."""

        def narrowed(tensor: Tensor) -> Tensor:
            if tensor.dtype != torch.float64:
                return fn(tensor)
            return fn(tensor.to(widest_float(fn(tensor.float()).device)))

        super()._apply(narrowed, recurse)
        return self

    def _load_from_state_dict(self, state: dict[str, Any], prefix: str, *arguments: Any) -> None:
        """Make room for a bandwidth that the saved kernel had chosen from its data."""
        saved = state.get(prefix + ("log_bandwidth" if self.learnable else "fixed_bandwidth"))
        if self.adaptive and saved is not None:
            self.set_bandwidth(torch.ones_like(saved))
        super()._load_from_state_dict(state, prefix, *arguments)

    def set_bandwidth(self, bandwidth: Tensor) -> None:
        """Set ℓ in place."""
        if self.learnable:
            self.log_bandwidth = nn.Parameter(bandwidth.detach().log())
        else:
            self.fixed_bandwidth = bandwidth.detach().clone()


class Gaussian(Radial):
    """The Gaussian kernel, k = exp(−r² / 2ℓ²), with r = ‖x − y‖.

    Args:
        bandwidth: ℓ. By default it is chosen from the data at each use: the median distance between
            points.
        scale: A factor for each coordinate, applied before distances are taken.
        learnable: Whether log ℓ is a parameter that an optimiser can train.

    Examples:
        >>> tg.kernels.Gaussian(1.0)(torch.tensor([[0.0], [1.0]]))
        tensor([[1.0000, 0.6065],
                [0.6065, 1.0000]])
    """

    def profile(self, distance: Tensor) -> Tensor:
        """φ(u) = exp(−u / 2ℓ²).

        Args:
            distance: Squared distances, u = r².
        """
        return decay(distance, self.inverse_bandwidth(distance, 2) / 2)

    def derivatives(self, distance: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """φ(u), −2φ′(u) and −4uφ″(u), in closed form.

        Args:
            distance: Squared distances, u = r².
        """
        rate = self.inverse_bandwidth(distance, 2)
        value = decay(distance, rate / 2)
        slope = value * rate
        return value, slope, slope * (distance * -rate).clamp_(min=-2 * decay_limit(distance))

    def compiled_formula(self) -> Formula | None:
        if type(self) is not Gaussian:
            return None
        rate = self._bandwidth_to(-2)
        return Formula(Distance.SQUARED, rate / 2, slope=(rate,), bend=(0, -2 * rate))


class IMQ(Radial):
    """The inverse multiquadric kernel, k = (1 + r²/ℓ²)^−β, with r = ‖x − y‖.

    Its heavy tails let KSD notice mass far from the model's; see
    [Gorham and Mackey (2017)](https://arxiv.org/abs/1703.01717).

    Args:
        bandwidth: ℓ. By default it is chosen from the data at each use: the median distance between
            points.
        beta: β > 0. A smaller one gives heavier tails.
        scale: A factor for each coordinate, applied before distances are taken.
        learnable: Whether log ℓ is a parameter that an optimiser can train.

    Examples:
        >>> tg.kernels.IMQ(1.0)(torch.tensor([[0.0]]), torch.tensor([[1.0]]))
        tensor([[0.7071]])
    """

    def __init__(
        self,
        bandwidth: float | None = None,
        *,
        beta: float = 0.5,
        scale: Any = None,
        learnable: bool = False,
    ) -> None:
        super().__init__(bandwidth, scale=scale, learnable=learnable)
        check_positive("beta", beta)
        self.beta = float(beta)

    def extra_repr(self) -> str:
        return f"{super().extra_repr()}, beta={self.beta:g}"

    def profile(self, distance: Tensor) -> Tensor:
        """φ(u) = (1 + u/ℓ²)^−β.

        Args:
            distance: Squared distances, u = r².
        """
        return (distance * self.inverse_bandwidth(distance, 2)).add_(1).pow(-self.beta)

    def derivatives(self, distance: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """φ(u), −2φ′(u) and −4uφ″(u), in closed form.

        Args:
            distance: Squared distances, u = r².
        """
        rate = self.inverse_bandwidth(distance, 2)
        inverse = (distance * rate).add_(1).reciprocal_()
        value = inverse.pow(self.beta)
        slope = (value * inverse).mul_(2 * self.beta * rate)
        return value, slope, (inverse - 1).mul_(slope).mul_(2 * (self.beta + 1))

    def compiled_formula(self) -> Formula | None:
        if type(self) is not IMQ:
            return None
        rate = self._bandwidth_to(-2)
        slope = 2 * self.beta * rate
        bend = 2 * (self.beta + 1) * slope
        return Formula(Distance.SQUARED, rate, self.beta, slope=(0, slope), bend=(0, -bend, bend))


def decay_limit(like: Tensor) -> float:
    """The argument at which exp(−t) is cut off, since underflow is many times slower."""
    return 41.0 if like.dtype == torch.float32 else 340.0


def decay(distance: Tensor, rate: Tensor | float) -> Tensor:
    """exp(−rate · distance), in base 2, which is the faster one."""
    exponent = distance * (rate / -math.log(2))
    return exponent.clamp_(min=-decay_limit(distance) / math.log(2)).exp2_()


def _as_scale(scale: Any) -> Tensor:
    factors = as_tensor([scale] if isinstance(scale, int | float) else scale, "scale").flatten()
    if not factors.isfinite().all() or not factors.any():
        raise ValueError(f"scale must be finite and not all zero; got {scale!r}")
    return factors.detach().clone()
