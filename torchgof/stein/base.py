"""What all Stein operators share."""

from collections.abc import Sequence
from typing import Any, ClassVar

import torch
from torch import Tensor, nn

from torchgof.io.arrays import as_samples, flatten_events
from torchgof.kernels.base import Kernel, check_kernel
from torchgof.kernels.layers import Layer
from torchgof.kernels.pairs import Pairs
from torchgof.kernels.radial import IMQ
from torchgof.protocol.calls import as_model_input
from torchgof.protocol.model import Model, as_density, declared_shape
from torchgof.runtime.former_names import KeepsFormerNames
from torchgof.runtime.precision import full_precision

__all__ = ["Operator"]


class Operator(nn.Module, KeepsFormerNames):
    """A Stein operator, applied to both arguments of a kernel.

    The resulting Stein kernel h has mean zero under the model. An operator reduces each row to a
    *point*, which the kernel sees, and a *drift*, which holds all that h needs of the model, such
    as the score. So the model is evaluated once for each row, however many kernels there are.

    A subclass defines `points_and_drifts` and `stein_kernel`.

    Args:
        model: A model with `score` or `log_prob`.
        kernel: The kernel k; by default the operator's own.
    """

    _former_names: ClassVar[dict[str, str]] = {
        "_embed": "points_and_drifts",
        "_stein": "stein_kernel",
    }

    def __init__(self, model: Model, kernel: Kernel | None = None) -> None:
        super().__init__()
        self.model = as_density(model)
        check_kernel("kernel", kernel)
        self.kernel = self._default_kernel() if kernel is None else kernel
        self._check_kernel(self.kernel)

    @full_precision()
    def forward(self, x: Tensor, y: Tensor | None = None) -> Tensor:
        """Compute the matrix of the Stein kernel h(xᵢ, yⱼ), of shape `(..., n, m)`.

        Args:
            x: Rows, `(..., n, d)`.
            y: Other rows, `(..., m, d)`; by default `x`.
        """
        batch_dims = self._batch_dims(x)
        named = {"x": x} if y is None else {"x": x, "y": y}
        samples = as_samples(batch_dims=batch_dims, min_rows=1, **named)
        rows = [self.embed(sample, batch_dims) for sample in samples]
        kernel = self.kernel.adapt(self.points(torch.cat(rows, -2)))
        (layer,) = self.layers([kernel], rows[0])
        return layer(Pairs(*rows)).to(samples[0].dtype)

    def embed(self, x: Tensor, batch_dims: int = 0) -> Tensor:
        """Map `(*batch, n, *event)` to rows `(*batch, n, ·)` that hold a point, then a drift."""
        points, drifts = self.points_and_drifts(
            as_model_input(self.model, x.flatten(0, batch_dims))
        )
        rows = torch.cat([flatten_events(points), flatten_events(drifts)], -1)
        return rows.to(x.dtype).unflatten(0, x.shape[: batch_dims + 1])

    def points(self, rows: Tensor) -> Tensor:
        """The points within the result of `embed`."""
        return rows[..., : (rows.shape[-1] + 1) // 2]

    def drifts(self, rows: Tensor) -> Tensor:
        """The drifts within the result of `embed`."""
        return rows[..., (rows.shape[-1] + 1) // 2 :]

    def layers(self, kernels: Sequence[Kernel], rows: Tensor) -> list[Layer]:
        """For each kernel that suits the embedded `rows`, h as a function of pairs of them."""

        def layer(kernel: Kernel) -> Layer:
            self._check_kernel(kernel, self.points(rows))
            return lambda pairs: self.stein_kernel(
                kernel, pairs.mapped("points", self.points), pairs.mapped("drifts", self.drifts)
            )

        return [layer(kernel) for kernel in kernels]

    def warn_if_too_few(self, rows: Tensor) -> None:
        """Warn if the embedded `rows` say too little for a test with an asymptotic level."""

    def accepts(self, kernel: Kernel) -> bool:
        """Whether the operator can be applied to `kernel`."""
        return True

    def default_families(self) -> list[Kernel]:
        """The kernels whose bandwidths an aggregated test tries by default."""
        return [self._default_kernel()]

    def _default_kernel(self) -> Kernel:
        return IMQ()

    def _check_kernel(self, kernel: Kernel, points: Tensor | None = None) -> None:
        """Refuse a kernel that the operator cannot be applied to."""

    def points_and_drifts(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """Compute the point and the drift of each row, as two tensors of one shape.

        Args:
            x: Rows, `(n, *event)`.
        """
        raise NotImplementedError

    def stein_kernel(self, kernel: Kernel, points: Pairs, drifts: Pairs) -> Tensor:
        """Compute the matrix of h between two sets of rows, of shape `(..., n, m)`.

        Args:
            kernel: The kernel k.
            points: `points.working` is the two sets' points, `(..., n, d)` and `(..., m, d)`.
            drifts: `drifts.working` is their drifts, in the same shapes.
        """
        raise NotImplementedError

    def _batch_dims(self, x: Any) -> int:
        """Rows are vectors, as for a kernel, unless the model declares events of more axes."""
        shape = declared_shape(self.model)
        event_dims = len(shape) if shape and getattr(x, "shape", ())[-len(shape) :] == shape else 1
        return max(0, getattr(x, "ndim", 0) - event_dims - 1)
