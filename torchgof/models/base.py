"""What the built-in models share."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor, nn

from torchgof.io.arrays import as_tensor
from torchgof.runtime.errors import NonFiniteError

__all__ = ["Parameters", "VectorModel", "VectorSampler", "as_weights"]

Parameters = dict[str, Tensor]
"""Values for a module's parameters by name, with a leading axis over copies of the module."""


class VectorModel(nn.Module):
    """A module whose rows are vectors of `dim` numbers, with a distribution's methods.

    Densities are computed in the dtype of their argument, and samples in that of the module.
    """

    normalised = True
    """Whether `log_prob` includes the normalising constant, as maximum likelihood needs."""

    _anchor: Tensor

    def __init__(self, dim: int) -> None:
        super().__init__()
        self.dim, self.event_shape = dim, torch.Size((dim,))
        # Follows `to`, so that a model without weights knows its dtype and device too.
        self.register_buffer("_anchor", torch.empty(0), persistent=False)


class VectorSampler(VectorModel):
    """A model that can sample."""

    def sample(self, sample_shape: Sequence[int] = ()) -> Tensor:
        """Independent samples, of shape `(*sample_shape, dim)`.

        Args:
            sample_shape: `(n,)` for n rows.
        """
        with torch.no_grad():
            return self._sample(torch.Size(sample_shape).numel()).view(*sample_shape, self.dim)

    def _sample(self, n: int) -> Tensor:
        raise NotImplementedError

    def _noise(self, n: int) -> Tensor:
        """Standard normal rows, in the module's dtype and on its device."""
        like = [self._anchor, *self.buffers(recurse=False), *self.parameters(recurse=False)][-1]
        return torch.randn(n, self.dim, dtype=like.dtype, device=like.device)


def as_weights(value: Any, name: str, *, ndim: int) -> Tensor:
    """A finite copy of `value` with `ndim` axes. Lists get torch's default dtype."""
    weights = as_tensor(value, name).detach().clone()
    if weights.ndim != ndim or not weights.numel():
        kind = "vector" if ndim == 1 else "matrix"
        raise ValueError(f"{name} must be a non-empty {kind}; got shape {tuple(weights.shape)}")
    if not weights.isfinite().all():
        raise NonFiniteError(f"{name} must be finite, but has NaN or infinity")
    return weights.to(torch.get_default_dtype()) if isinstance(value, list | tuple) else weights
