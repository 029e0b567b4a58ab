"""The Stein operator for measures on function spaces."""

import torch
from torch import Tensor

from torchgof.io.arrays import flatten_events
from torchgof.kernels.base import Kernel
from torchgof.kernels.radial import IMQ, Gaussian
from torchgof.protocol.calls import score
from torchgof.protocol.model import Model, declared
from torchgof.runtime.precision import send
from torchgof.stein.langevin import Langevin

__all__ = ["Functional"]

_STRETCHED_MODES = 50


class Functional(Langevin):
    """The Stein operator for random functions.

    Rows are the coefficients of functions in the eigenbasis of a covariance operator. With its
    eigenvalues λ, and the scores s at x and s′ at y, this is `Langevin` with coordinate i weighted
    by λᵢ²:

        h(x, y) = Σᵢ λᵢ² (k sᵢs′ᵢ + sᵢ ∂k/∂yᵢ + s′ᵢ ∂k/∂xᵢ + ∂²k/∂xᵢ∂yᵢ)

    The default kernel is that of [Wynne et al. (2025)](https://arxiv.org/abs/2206.04552). It hardly
    sees the first few coefficients, so `KSDAggTest` adds IMQ kernels on the whitened and on the
    plain coefficients.

    Args:
        model: A model with a tensor of `eigenvalues`, such as `GaussianMeasure`.
        kernel: By default a Gaussian, whose `scale` is 1/λᵢ for the first 50 coefficients and 1 for
            the others.

    Raises:
        TypeError: If the model has no `eigenvalues`.

    Examples:
        >>> model = tg.models.BrownianMotion(20)
        >>> tg.KSDTest()(model.sample((100,)) + 0.5, model, seed=0).reject
        True
    """

    def __init__(self, model: Model, kernel: Kernel | None = None) -> None:
        if not isinstance(declared(model, "eigenvalues"), Tensor):
            raise TypeError(
                "the Functional operator needs a model with a tensor of eigenvalues, such as "
                f"GaussianMeasure; got {type(model).__name__}"
            )
        super().__init__(model, kernel)

    @property
    def eigenvalues(self) -> Tensor:
        """The model's λ."""
        return declared(self.model, "eigenvalues")

    def default_families(self) -> list[Kernel]:
        return [self._default_kernel(), IMQ(scale=self.eigenvalues.rsqrt()), IMQ()]

    def _default_kernel(self) -> Kernel:
        scale = torch.ones_like(self.eigenvalues)
        scale[:_STRETCHED_MODES] = 1 / self.eigenvalues[:_STRETCHED_MODES].detach()
        return Gaussian(scale=scale)

    def _lengths(self, points: Tensor) -> Tensor:
        return send(self.eigenvalues, points.device).to(points.dtype)

    def points_and_drifts(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """The coefficients themselves, and their scores times the eigenvalues.

        Args:
            x: Coefficients, `(n, d)`.
        """
        return x, self._project(x, flatten_events(score(self.model, x)))
