"""Where gradient descent starts."""

import torch
from torch import Tensor, nn

from torchgof.fitting.closed_form import wide_rows
from torchgof.models.base import Parameters
from torchgof.models.exponential import ExponentialFamily
from torchgof.runtime.modes import duplicate
from torchgof.runtime.seeds import Seed

__all__ = ["first_start", "random_starts", "trainable", "unflattened"]


def trainable(model: nn.Module) -> Parameters:
    """The parameters of `model` that are not frozen."""
    return {name: w.detach() for name, w in model.named_parameters() if w.requires_grad}


def unflattened(entries: Tensor, like: Parameters) -> Parameters:
    """The parameters of R copies, from all their numbers `(R, p)`. One copy's are `like`."""
    parts = entries.split([weight.numel() for weight in like.values()], 1)
    return {
        name: part.reshape(len(entries), *weight.shape).to(weight)
        for (name, weight), part in zip(like.items(), parts, strict=True)
    }


def first_start(model: nn.Module, x: Tensor) -> tuple[Parameters, Parameters]:
    """For each sample, a start and the units of any parameters whose unit is known.

    A family that knows its maximum likelihood starts there, and any other model where it stands.
    """
    current = {name: w.expand(len(x), *w.shape) for name, w in trainable(model).items()}
    if not (isinstance(model, ExponentialFamily) and model.has_maximum_likelihood):
        return current, {}
    likeliest = model.maximum_likelihood(wide_rows(model, x).unflatten(0, x.shape[:2]))
    start = {
        name: torch.where(likeliest[name].isfinite(), likeliest[name], w).to(w)
        for name, w in current.items()
    }
    return start, {name: unit for name, unit in model.step_units(start).items() if name in start}


def random_starts(model: nn.Module, start: Parameters, x: Tensor, seed: Seed) -> Parameters:
    """One random start for each sample, from the same random numbers.

    Modules with `reset_parameters` draw their own. Other parameters are moved from `start` by noise
    of about their own size, or of the data's, as either may be their unit.
    """
    with seed.as_global():
        twin = duplicate(model)
        for module in twin.modules():
            if callable(reset := getattr(module, "reset_parameters", None)):
                reset()
        own, starts = trainable(model), {}
        for name, drawn in trainable(twin).items():
            values = start[name]
            if torch.equal(drawn, own[name]):
                size = 1 + values.abs()
                if torch.rand((), device="cpu") < 0.5:
                    size = x.flatten(1).square().mean(1).sqrt().view(-1, *[1] * drawn.ndim)
                drawn = values + size.to(values) * torch.randn_like(drawn)
            starts[name] = drawn.expand_as(values)
    return starts
