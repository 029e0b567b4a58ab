"""The Matérn family, of which the Laplace kernel is the roughest member."""

import math
from dataclasses import replace
from typing import Any

from torch import Tensor

from torchgof.engine.compiled.formulas import Distance, Formula
from torchgof.kernels.base import Kernel, describe
from torchgof.kernels.pairs import Pairs
from torchgof.kernels.radial import Radial, decay, decay_limit
from torchgof.runtime.options import check_choice

__all__ = ["Laplace", "Matern", "check_definite"]

# k = P(t) exp(−t). These are the coefficients of P, from the constant term up.
_POLYNOMIALS = {
    0.5: (1.0,),
    1.5: (1.0, 1.0),
    2.5: (1.0, 1.0, 1 / 3),
    3.5: (1.0, 1.0, 2 / 5, 1 / 15),
    4.5: (1.0, 1.0, 3 / 7, 2 / 21, 1 / 105),
}


class Matern(Radial):
    """The Matérn kernels, whose smoothness can be chosen.

        k = P(t) exp(−t),   t = √(2ν) r/ℓ,   r = ‖x − y‖ₚ

    P is a polynomial of degree ν − ½: it is 1 for ν = 0.5, 1 + t for 1.5, and 1 + t + t²/3 for 2.5.
    `MMDAggTest(kernels="all")` uses these kernels, as
    [Schrab et al. (2023)](https://arxiv.org/abs/2110.15073) do.

    Args:
        bandwidth: ℓ. By default it is chosen from the data at each use: the median distance between
            points.
        nu: The smoothness ν: 0.5, 1.5, 2.5, 3.5 or 4.5.
        p: The norm of r, 1 or 2. In the 1-norm, ν > 0.5 need not be positive definite; that
            leaves resampling tests valid.
        scale: A factor for each coordinate, applied before distances are taken.
        learnable: Whether log ℓ is a parameter that an optimiser can train.

    Examples:
        >>> tg.kernels.Matern(1.0, nu=1.5)(torch.tensor([[0.0]]), torch.tensor([[1.0]]))
        tensor([[0.4834]])
    """

    def __init__(
        self,
        bandwidth: float | None = None,
        *,
        nu: float = 2.5,
        p: int = 2,
        scale: Any = None,
        learnable: bool = False,
    ) -> None:
        super().__init__(bandwidth, scale=scale, learnable=learnable)
        check_choice("nu", nu, _POLYNOMIALS)
        check_choice("p", p, (1, 2))
        self.nu, self.p, self.smooth = float(nu), int(p), p == 2 and nu > 0.5

    def extra_repr(self) -> str:
        return f"{super().extra_repr()}, nu={self.nu}, p={self.p}"

    def pair_distances(self, pairs: Pairs) -> Tensor:
        return self.scaled_pairs(pairs).distance(self.p)

    def at_bit_distance(self, count: Tensor) -> Tensor:
        return self.profile(count.sqrt() if self.p == 2 else count)

    def profile(self, distance: Tensor) -> Tensor:
        """The kernel's value at each distance.

        Args:
            distance: Distances r in the kernel's norm, not squared.
        """
        if self.nu == 0.5:
            return decay(distance, self.inverse_bandwidth(distance, 1))
        t = self._argument(distance)
        return _horner(_POLYNOMIALS[self.nu], t) * decay(t, 1.0)

    def derivatives(self, distance: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """φ, −2φ′ and −4uφ″, where k = φ(u) and u = r². It needs ν > 0.5.

        Args:
            distance: Distances r, not squared.
        """
        if self.nu == 0.5:
            raise ValueError(f"{type(self).__name__} with ν = 0.5 has no derivative at r = 0")
        t, (rougher, bend) = self._argument(distance), self._derived_polynomials()
        tail = decay(t, 1.0)
        scaled = tail * (self.inverse_bandwidth(distance, 2) * self.nu / (self.nu - 1))
        return (
            _horner(_POLYNOMIALS[self.nu], t) * tail,
            _horner(rougher, t) * scaled,
            _horner(bend, t) * t * scaled,
        )

    def compiled_formula(self) -> Formula | None:
        if type(self) not in (Matern, Laplace):
            return None
        distance = Distance.EUCLIDEAN if self.p == 2 else Distance.MANHATTAN
        rate = math.sqrt(2 * self.nu) * self._bandwidth_to(-1)
        plain = Formula(distance, rate, value=_POLYNOMIALS[self.nu])
        if not self.smooth:
            return plain
        factor = self._bandwidth_to(-2) * self.nu / (self.nu - 1)
        slope, bend = (tuple(factor * c for c in each) for each in self._derived_polynomials())
        return replace(plain, slope=slope, bend=(0, *bend))

    def _derived_polynomials(self) -> tuple[tuple[float, ...], tuple[float, ...]]:
        """Q and Q′ − Q. The member one step rougher, Q(t) exp(−t), is (2 − 2ν) k′(t)/t."""
        rougher = _POLYNOMIALS[self.nu - 1]
        slopes = (*(power * c for power, c in enumerate(rougher) if power), 0.0)
        return rougher, tuple(slope - c for slope, c in zip(slopes, rougher, strict=True))

    def _argument(self, distance: Tensor) -> Tensor:
        t = distance * (math.sqrt(2 * self.nu) * self.inverse_bandwidth(distance, 1))
        return t.clamp_(max=decay_limit(distance))


class Laplace(Matern):
    """The Laplace kernel, k = exp(−‖x − y‖₁ / ℓ).

    It suits the MMD tests. It is not smooth enough for the Stein operators that differentiate.

    Args:
        bandwidth: ℓ. By default it is chosen from the data at each use: the median distance between
            points.
        scale: A factor for each coordinate, applied before distances are taken.
        learnable: Whether log ℓ is a parameter that an optimiser can train.

    Examples:
        >>> tg.kernels.Laplace(2.0)(torch.zeros(1, 2), torch.ones(1, 2))
        tensor([[0.3679]])
    """

    def __init__(
        self, bandwidth: float | None = None, *, scale: Any = None, learnable: bool = False
    ) -> None:
        super().__init__(bandwidth, nu=0.5, p=1, scale=scale, learnable=learnable)

    def extra_repr(self) -> str:
        return Radial.extra_repr(self)


def check_definite(kernel: Kernel | None, *, purpose: str) -> None:
    """Refuse the one built-in kernel that need not be positive definite, also as a part."""
    for part in kernel.modules() if kernel is not None else ():
        if isinstance(part, Matern) and part.p == 1 and part.nu > 0.5:
            raise ValueError(
                f"{purpose} needs a positive definite kernel, which {describe(part)} need not be; "
                "use p=2, or nu=0.5"
            )


def _horner(coefficients: tuple[float, ...], t: Tensor) -> Tensor | float:
    value: Tensor | float = coefficients[-1]
    for coefficient in reversed(coefficients[:-1]):
        value = (t * value).add_(coefficient)
    return value
