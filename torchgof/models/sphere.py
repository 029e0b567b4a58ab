"""Models of directions: unit vectors in ℝᵈ."""

import math
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor, nn

from torchgof.models.base import VectorSampler, as_weights
from torchgof.protocol.support import SPHERE
from torchgof.runtime.options import check_count, check_positive
from torchgof.runtime.precision import widest_float

__all__ = ["UniformSphere", "VonMisesFisher"]

_NODES = 2048


class UniformSphere(VectorSampler):
    """The uniform distribution on the unit sphere.

        p(x) = Γ(d/2) / 2π^(d/2), for ‖x‖ = 1

    Args:
        dim: The number of coordinates d, at least 2. The circle has `dim=2`.

    Examples:
        >>> tg.models.UniformSphere(3).sample((2,)).norm(dim=1)
        tensor([1., 1.])
    """

    support = SPHERE

    def __init__(self, dim: int) -> None:
        check_count("dim", dim, minimum=2)
        super().__init__(dim)

    def log_prob(self, x: Tensor) -> Tensor:
        """The log-density with respect to area.

        Args:
            x: Unit vectors, `(n, dim)`.
        """
        return x.new_full(x.shape[:-1], -_log_area(self.dim))

    def score(self, x: Tensor) -> Tensor:
        """∇ₓ log p.

        Args:
            x: Unit vectors, `(n, dim)`.
        """
        return torch.zeros_like(x)

    def _sample(self, n: int) -> Tensor:
        return nn.functional.normalize(self._noise(n), dim=-1)


class VonMisesFisher(VectorSampler):
    """The von Mises–Fisher distribution of unit vectors, p(x) ∝ exp(κ μ·x).

    Its one trainable parameter is the vector κμ. It is sampled by the method of Wood (1994).

    Args:
        loc: The direction μ; its length does not matter.
        concentration: κ ≥ 0: how closely the rows gather around μ. Zero is the uniform
            distribution.

    Raises:
        ValueError: If `loc` is zero, or has fewer than two coordinates.

    Examples:
        >>> tg.models.VonMisesFisher([0.0, 1.0], 1e5).sample((2,))[:, 1].round()
        tensor([1., 1.])
    """

    support = SPHERE

    def __init__(self, loc: Sequence[float] | Any, concentration: float) -> None:
        direction = as_weights(loc, "loc", ndim=1)
        if len(direction) < 2 or not direction.any():
            raise ValueError(f"loc must be a non-zero vector of two or more numbers; got {loc!r}")
        check_positive("concentration", concentration, or_zero=True)
        super().__init__(len(direction))
        self.natural = nn.Parameter(direction * (float(concentration) / direction.norm()))

    @property
    def loc(self) -> Tensor:
        """μ, or zeros if κ = 0."""
        return nn.functional.normalize(self.natural, dim=0)

    @property
    def concentration(self) -> Tensor:
        """κ."""
        return self.natural.norm()

    def log_prob(self, x: Tensor) -> Tensor:
        """The log-density with respect to area.

        Args:
            x: Unit vectors, `(n, dim)`.
        """
        kappa = self.concentration.to(widest_float(self.natural.device))
        # torch lacks Bessel functions of general order, so integrate over the angle from μ.
        reach = ((math.sqrt(self.dim) + 12) / kappa.detach().sqrt()).clamp(max=math.pi)
        angles = (torch.arange(_NODES, dtype=kappa.dtype, device=kappa.device) + 0.5) * (
            reach / _NODES
        )
        terms = kappa * angles.cos() + (self.dim - 2) * angles.sin().log()
        log_total = terms.logsumexp(0) + (reach / _NODES).log() + _log_area(self.dim - 1)
        return x @ self.natural.to(x) - log_total.to(x)

    def score(self, x: Tensor) -> Tensor:
        """∇ₓ log p.

        Args:
            x: Unit vectors, `(n, dim)`.
        """
        return self.natural.to(x).expand_as(x)

    def _sample(self, n: int) -> Tensor:
        noise = self._noise(n)
        if not self.natural.any():
            return nn.functional.normalize(noise, dim=-1)
        gap = self._gaps(n)[:, None].to(noise)
        loc = self.loc
        across = nn.functional.normalize(noise - (noise @ loc)[:, None] * loc, dim=-1)
        return nn.functional.normalize((1 - gap) * loc + (gap * (2 - gap)).sqrt() * across, dim=-1)

    def _gaps(self, n: int) -> Tensor:
        """1 − μ·x, by the rejection sampler of Wood (1994)."""
        kappa, m = float(self.concentration), self.dim - 1
        b = m / (2 * kappa + math.hypot(2 * kappa, m))
        mode = (1 - b) / (1 + b)
        half = torch.tensor(m / 2, dtype=torch.float64, device="cpu")
        kept = half.new_empty(0)
        while len(kept) < n:
            z = torch.distributions.Beta(half, half).sample((2 * n,))
            gap = 2 * b * z / (1 - (1 - b) * z)
            ratio = (1 - mode + mode * gap) / (1 - mode**2)
            log_chance = kappa * (1 - mode - gap) + m * ratio.log()
            kept = torch.cat([kept, gap[torch.rand_like(z).log() < log_chance]])
        return kept[:n]


def _log_area(dim: int) -> float:
    """Of the unit sphere in ℝ^dim."""
    return math.log(2) + dim / 2 * math.log(math.pi) - math.lgamma(dim / 2)
