"""What the parameters of a user's density do, found by moving them one at a time."""

import math

import torch
from torch import Tensor, nn

from torchgof.fitting.fit_errors import FitError, isolating
from torchgof.fitting.replicas import Replicas
from torchgof.fitting.starts import trainable, unflattened
from torchgof.models.base import Parameters
from torchgof.models.exponential import ExponentialFamily
from torchgof.protocol.calls import as_model_input
from torchgof.protocol.model import has_log_prob

__all__ = ["can_probe", "has_lost_a_part", "log_densities", "plain_entries"]

_MOST_ENTRIES = 128
_NUDGE, _NO_EFFECT = 0.05, 1e-5


def can_probe(model: nn.Module) -> bool:
    """Whether `model` is a small family with a density, and may have local minima."""
    weights = trainable(model).values()
    is_small = sum(weight.numel() for weight in weights) <= _MOST_ENTRIES
    is_network = any(isinstance(module, nn.Linear) for module in model.modules())
    is_convex = isinstance(model, ExponentialFamily)
    return is_small and has_log_prob(model) and not (is_network or is_convex)


def plain_entries(model: nn.Module) -> Tensor:
    """Distinct values for all trainable numbers, of a size that nearly any parameter allows."""
    like = _flattened(trainable(model))
    return torch.linspace(0.3, 0.7, len(like), dtype=like.dtype, device=like.device)


@torch.no_grad()
def log_densities(model: nn.Module, entries: Tensor, rows: Tensor) -> Tensor:
    """log p at `rows` for each copy in `entries`, `(R, n)`; NaN for a copy that is no density."""
    rows, values = (
        as_model_input(model, rows),
        entries.new_full((len(entries), len(rows)), math.nan),
    )

    def evaluate(index: Tensor) -> Tensor:
        replicas = Replicas(model, unflattened(entries[index], trainable(model)))
        try:
            found = replicas.log_prob(torch.cat([rows] * len(index)))
        except Exception as error:  # a user's density may refuse these values in any way
            raise FitError from error
        return found.reshape(len(index), len(rows), -1)

    for index, found in isolating(evaluate, torch.arange(len(entries), device=entries.device)):
        values[index] = found.sum(2).to(values)
    return values


def has_lost_a_part(model: nn.Module, parameters: Parameters, rows: Tensor) -> bool:
    """Whether some parameter does nothing at the `rows`, or just what another does.

    That is how a mixture looks when a component lies far from all rows, or two have merged. No
    gradient leads out of there. Parameters that are as idle at other values do not count.
    """
    if not can_probe(model):
        return False
    fitted = _count_effects(model, _flattened(parameters), rows)
    if fitted == len(plain := plain_entries(model)):
        return False
    spread_out = torch.rand(rows.shape, dtype=rows.dtype, device=rows.device)
    return fitted < _count_effects(model, plain, spread_out)


def _count_effects(model: nn.Module, entries: Tensor, rows: Tensor) -> int:
    """How many different things the entries do to the density when each is nudged."""
    # Where the density is wide, a location needs a step of the size of the data.
    nudged = [
        entries + torch.diag(_NUDGE * (entries.abs() + size)) for size in (1.0, rows.std(0).max())
    ]
    values = log_densities(model, torch.cat([entries[None], *nudged]), rows)
    effects = torch.cat((values[1:] - values[0]).chunk(2), 1)
    effects = torch.cat([torch.zeros_like(effects[:1]), effects])
    alike = (effects[:, None] - effects).abs().amax(2) <= _NO_EFFECT
    return int((~alike.tril(-1).any(1)).sum()) - 1


def _flattened(parameters: Parameters) -> Tensor:
    return torch.cat([weight.flatten() for weight in parameters.values()])
