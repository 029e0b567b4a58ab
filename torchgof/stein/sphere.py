"""Two operators for densities on the unit sphere in ℝᵈ."""

from collections.abc import Iterator

import torch
from torch import Tensor

from torchgof.io.arrays import check_rows, flatten_events
from torchgof.kernels.base import Kernel
from torchgof.kernels.dot_product import VonMisesFisher
from torchgof.kernels.pairs import Pairs
from torchgof.kernels.radial import IMQ, Radial
from torchgof.protocol.calls import score
from torchgof.protocol.support import SPHERE
from torchgof.stein.differential import DifferentialOperator, bounded_ratio

__all__ = ["Polar", "Spherical"]


class _OnSphere(DifferentialOperator):
    def default_families(self) -> list[Kernel]:
        return [IMQ()]

    def _default_kernel(self) -> Kernel:
        return VonMisesFisher()

    def points_and_drifts(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """The rows scaled to a length of exactly one, and their drifts.

        Args:
            x: Unit vectors, `(n, d)`.

        Raises:
            ValueError: If a row is off the sphere.
        """
        flat, name = flatten_events(x), type(self).__name__
        if flat.shape[1] < 2:
            raise ValueError(
                f"the {name} operator needs unit vectors of two or more coordinates; "
                "turn angles into (cos, sin)"
            )
        problem = f"the {name} operator needs unit vectors, but data are off the sphere"
        check_rows(SPHERE.check(flat), problem)
        unit = (flat / flat.norm(dim=-1, keepdim=True)).view_as(x)
        points, scores = flatten_events(unit), flatten_events(score(self.model, unit))
        return points, self._project(points, scores) + self._divergence(points)

    def _divergence(self, points: Tensor) -> Tensor:
        """The divergence on the sphere of each direction: the drift of the uniform law."""
        raise NotImplementedError

    def _radial_terms(
        self, kernel: Radial, points: Pairs, drifts: Pairs
    ) -> tuple[Tensor, Tensor] | None:
        """On the sphere u = 2 − 2t, so a radial kernel is a dot-product kernel too."""
        if kernel.scale is not None:
            return None
        first, second = self._dot_terms(points, drifts)
        return first, self._bend(points, second)

    def _bend(self, points: Pairs, second: Tensor) -> Tensor:
        """−second/u."""
        raise NotImplementedError


class Spherical(_OnSphere):
    """The Stein operator for unit vectors, which needs no angles.

    P = I − xxᵀ projects onto the sphere's tangent plane at x, and s is the score of any extension
    of the density beyond the sphere. With the drift a = Ps − (d − 1)x, and primes for values at y,

        h(x, y) = k a·a′ + a·P′∇_y k + a′·P∇ₓk + tr(P ∇ₓ∇_y k P′)

    Rows must have length one to within 0.001.

    Args:
        model: A density on the sphere, with `score` or `log_prob`.
        kernel: By default `VonMisesFisher()`.

    Raises:
        TypeError: If the model has neither `score` nor `log_prob`.
        ValueError: If the kernel is not twice differentiable, as `Laplace` is not.

    Examples:
        >>> data = tg.models.VonMisesFisher([0.0, 0.0, 1.0], 2.0).sample((100,))
        >>> tg.KSDTest()(data, tg.models.UniformSphere(3), seed=0).reject
        True
    """

    def _divergence(self, points: Tensor) -> Tensor:
        return (1 - points.shape[-1]) * points

    def _directions(self, points: Tensor) -> Iterator[Tensor]:
        identity = torch.eye(points.shape[-1], dtype=points.dtype, device=points.device)
        return (self._project(points, row) for row in identity)

    def _project(self, points: Tensor, vectors: Tensor) -> Tensor:
        return vectors - points * (points * vectors).sum(-1, keepdim=True)

    def _dot_terms(self, points: Pairs, drifts: Pairs) -> tuple[Tensor, Tensor]:
        (x, y), (a, b), t = points.working, drifts.working, points.inner()
        own = (a * x).sum(-1)[..., :, None] + (b * y).sum(-1)[..., None, :] + (x.shape[-1] - 2)
        crossed = torch.cat([a, x], -1) @ torch.cat([y, b], -1).mT
        return own + t * (t - crossed), t * (t.square() - 1)

    def _bend(self, points: Pairs, second: Tensor) -> Tensor:
        return points.inner() * (1 + points.inner()) / 2


class Polar(_OnSphere):
    """The Stein operator for unit vectors, written in their angles θ₁ … θ_{d−1}.

    The angles start from x₁ = cos θ₁. With the area element J, and primes for values at y,

        h(x, y) = k a·a′ + a·∇_θ′ k + a′·∇_θ k + tr ∇_θ∇_θ′ k
        a = ∇_θ log(pJ),   J = Π sin^{d−1−i} θᵢ

    The drift a holds cot θ, whose heavy tails cost most of the power in three dimensions or more.
    This operator, of [Xu and Matsuda (2020)](https://arxiv.org/abs/2002.06843), serves to reproduce
    published results; prefer `Spherical`.

    Args:
        model: A density on the sphere, with `score` or `log_prob`.
        kernel: By default `VonMisesFisher()`.

    Raises:
        TypeError: If the model has neither `score` nor `log_prob`.
        ValueError: If the kernel is not twice differentiable, as `Laplace` is not.

    Examples:
        >>> tg.stein.Polar(tg.models.UniformSphere(2))(torch.tensor([[1.0, 0.0]]))
        tensor([[2.7183]])
    """

    def _divergence(self, points: Tensor) -> Tensor:
        """∂ log J for the area element J = Π sin^{d−1−i} θᵢ."""
        check_rows(
            points[:, -2:].norm(dim=-1) > 0,
            "the Polar operator has no angles at a pole, unlike Spherical; data lie on one",
        )
        d = points.shape[-1]
        terms = [(d - 2 - i) * points[:, i] / points[:, i + 1 :].norm(dim=-1) for i in range(d - 2)]
        return torch.stack([*terms, torch.zeros_like(points[:, 0])], -1)

    def _directions(self, points: Tensor) -> Iterator[Tensor]:
        """∂x/∂θᵢ."""
        for i in range(points.shape[-1] - 1):
            head, own, tail = points[..., :i], points[..., i : i + 1], points[..., i + 1 :]
            if tail.shape[-1] == 1:  # the last angle goes all the way round
                yield torch.cat([torch.zeros_like(head), -tail, own], -1)
            else:
                radius = tail.norm(dim=-1, keepdim=True)
                yield torch.cat([torch.zeros_like(head), -radius, tail * (own / radius)], -1)

    def _dot_terms(self, points: Pairs, drifts: Pairs) -> tuple[Tensor, Tensor]:
        (x, y), (a, b) = points.working, drifts.working
        first = second = x.new_zeros(())
        for i, (u, v) in enumerate(zip(self._directions(x), self._directions(y), strict=True)):
            uy, xv = u @ y.mT, x @ v.mT
            first = first + a[..., :, None, i] * xv + b[..., None, :, i] * uy + u @ v.mT
            second = second + uy * xv
        return first, second

    def _bend(self, points: Pairs, second: Tensor) -> Tensor:
        return bounded_ratio(-second, points.squared(), 1.0)
