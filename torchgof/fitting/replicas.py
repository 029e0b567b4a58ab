"""Many copies of a module, each with parameters of its own, that run as one batch."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

import torch
from torch import Tensor, nn
from torch.distributions import Distribution
from torch.func import functional_call, vmap

from torchgof.io.arrays import as_samples
from torchgof.models.base import Parameters
from torchgof.protocol.model import offers
from torchgof.runtime.modes import call_in_own_dtype
from torchgof.runtime.seeds import Seed

__all__ = ["Loss", "Replicas", "join", "model_samples", "take"]

_ROW_METHODS = ("log_prob", "score", "flip_log_ratios")
_DESCRIPTION = ("support", "event_shape", "batch_shape", "eigenvalues", "why_no_density")


def join(groups: Sequence[Parameters]) -> Parameters:
    """The copies of all groups, in new tensors."""
    return {name: torch.cat([group[name] for group in groups]) for name in groups[0]}


def take(parameters: Parameters, index: Tensor | slice | int) -> Parameters:
    """Some of the copies."""
    return {name: values[index] for name, values in parameters.items()}


class Replicas:
    """R copies as one model: of its R·n rows, the first n go to the first copy, and so on.

    A method runs under `torch.func.vmap` if it can, and else in a loop.

    Args:
        parameters: Values to put in the place of the module's own, with R in front of each.
    """

    def __init__(self, model: nn.Module, parameters: Parameters) -> None:
        self.model, self._caller = model, _Caller(model)
        self._parameters = {f"model.{name}": values for name, values in parameters.items()}
        self.count = len(next(iter(parameters.values())))
        self.trainable = any(values.requires_grad for values in parameters.values())

    def __getattr__(self, name: str) -> Any:
        if name in _ROW_METHODS and offers(self.model, name):
            return partial(self._by_row, name)
        if name in _DESCRIPTION:
            return getattr(self.model, name)
        raise AttributeError(name)

    def each(self, function: Callable[..., Tensor], *arguments: Tensor) -> Tensor:
        """`function(copy, *its arguments)` for each copy, stacked."""

        def one(parameters: Parameters, *own: Tensor) -> Tensor:
            return functional_call(self._caller, parameters, (function, *own))

        if self.count > 1:
            try:
                with _unvalidated():
                    return vmap(one, randomness="same")(self._parameters, *arguments)
            except RuntimeError:
                pass  # a fault of the model's own comes up again in the loop
        return torch.stack(
            [one(take(self._parameters, i), *(a[i] for a in arguments)) for i in range(self.count)]
        )

    def draw(self, method: str, n: int, seed: Seed) -> Tensor:
        """`(R, n, *event)` by `sample` or `rsample`. All copies get the same random numbers."""

        def sample(model: nn.Module) -> Tensor:
            with seed.as_global():
                return getattr(model, method)(torch.Size((n,)))

        return self.each(sample)

    def _by_row(self, method: str, x: Tensor) -> Tensor:
        def call(model: nn.Module, rows: Tensor) -> Tensor:
            return call_in_own_dtype(getattr(model, method), rows, model)

        return self.each(call, x.unflatten(0, (self.count, -1))).flatten(0, 1)


Loss = Callable[[Replicas, Tensor, Seed], Tensor]
"""Maps replicas, rows `(R, n, *event)` and the seed of any noise to `(R,)`."""


def model_samples(replicas: Replicas, method: str, x: Tensor, n: int, seed: Seed) -> Tensor:
    """`n` finite samples of each replica, in the event shape of `x`."""
    return as_samples(data=x, model=replicas.draw(method, n, seed), batch_dims=1)[1].to(x.dtype)


class _Caller(nn.Module):
    """`functional_call` can only call `forward`."""

    def __init__(self, model: nn.Module) -> None:
        super().__init__()
        self.model = model

    def forward(self, function: Callable[..., Tensor], *arguments: Tensor) -> Tensor:
        return function(self.model, *arguments)


@contextmanager
def _unvalidated() -> Iterator[None]:
    """A distribution's checks of its arguments branch on values, which `vmap` cannot do."""
    before = Distribution._validate_args
    Distribution.set_default_validate_args(False)
    try:
        yield
    finally:
        Distribution.set_default_validate_args(before)
