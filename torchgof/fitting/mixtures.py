"""Starts for a mixture, with its components on clusters of the data.

From afar, one component takes all rows and the others are left without a gradient. The family is
the user's own module, so its components' locations are found by trial: a number is a location if
adding much to it puts a peak of the density there.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor, nn

from torchgof.engine.clustering import k_means
from torchgof.fitting.probing import can_probe, log_densities, plain_entries
from torchgof.fitting.starts import trainable, unflattened
from torchgof.io.arrays import flatten_events
from torchgof.models.base import Parameters
from torchgof.runtime.seeds import Seed

__all__ = ["Mixture"]

_SEEDINGS, _LLOYD_STEPS = 3, 8


@dataclass(frozen=True)
class _Scale:
    """What a location is measured on: z = forward(x), with log|dx/dz| = log_slope · z."""

    forward: Callable[[Tensor], Tensor]
    inverse: Callable[[Tensor], Tensor]
    log_slope: float
    distances: tuple[float, ...]
    """How far to move a number to see whether it is a location."""


_LINEAR = _Scale(torch.clone, torch.clone, 0, (32, 32**3))
_LOG_MEAN = _Scale(torch.log, torch.exp, 1, (32,))
_LOG_RATE = _Scale(lambda x: -x.log(), lambda z: (-z).exp(), -1, (32,))


@dataclass(frozen=True)
class Mixture:
    """A family that has several locations for each coordinate of its rows."""

    model: nn.Module
    locations: Tensor
    """`(components, d)`: their places among all trainable numbers."""
    scale: _Scale

    @classmethod
    def of(cls, model: nn.Module, x: Tensor) -> Self | None:
        """`model` as a mixture for the samples `(R, n, *event)`, if it is one."""
        d = x[0, 0].numel()
        if not can_probe(model) or len(plain_entries(model)) < 2 * d:
            return None
        for scale in (_LINEAR, _LOG_MEAN, _LOG_RATE) if (x > 0).all() else (_LINEAR,):
            for distance in scale.distances:
                found = _moves_a_peak(model, x, scale, distance)
                counts = found.sum(1).tolist()
                if min(counts) == max(counts) > 1:
                    return cls(model, found.nonzero()[:, 1].view(d, -1).T, scale)
        return None

    def starts(self, first: Parameters, x: Tensor, seed: Seed) -> list[Parameters]:
        """`first`, with the locations at the centres of a few clusterings of each sample."""
        z = self.scale.forward(flatten_events(x, 1))
        entries = torch.cat([values.reshape(len(x), -1) for values in first.values()], 1)
        draws = seed.numpy().random((_SEEDINGS, len(self.locations))).tolist()
        mean, spread = z.mean(1, keepdim=True), z.std(1, keepdim=True).clamp(min=1e-30)
        centres = (k_means((z - mean) / spread, each, _LLOYD_STEPS) for each in draws)
        return [self._with(entries, mean + spread * each) for each in centres]

    def units(self, x: Tensor, size: float = 1.0) -> Parameters:
        """Units for the steps of a descent: for a location, `size` times the data's spread."""
        spreads = self.scale.forward(flatten_events(x, 1)).std(1, keepdim=True)
        ones = torch.ones_like(plain_entries(self.model)).expand(len(x), -1)
        return self._with(ones, size * spreads)

    def _with(self, entries: Tensor, locations: Tensor) -> Parameters:
        entries = entries.clone()
        entries[:, self.locations] = locations.to(entries)
        return unflattened(entries, trainable(self.model))


def _moves_a_peak(model: nn.Module, x: Tensor, scale: _Scale, distance: float) -> Tensor:
    """`(d, p)`: whether moving a number by `distance` puts a peak that far along a coordinate."""
    plain, d = plain_entries(model), x[0, 0].numel()
    axes = torch.eye(d, dtype=x.dtype, device=x.device)
    z = 0.5 + torch.cat([share * distance * axes for share in (0.9, 1.0, 1.1)])
    moved = plain + distance * torch.diag(torch.ones_like(plain))
    values = log_densities(model, moved, scale.inverse(z).view(-1, *x.shape[2:]))
    before, middle, after = (values + scale.log_slope * z.sum(1)).T.chunk(3)
    return middle > torch.maximum(before, after) + 0.01
