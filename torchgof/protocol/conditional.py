"""Models that draw a sample for each condition."""

from collections.abc import Callable
from typing import Any

from torch import Tensor, nn

from torchgof.io.conditions import Conditions
from torchgof.protocol.adapters import Adapter
from torchgof.protocol.calls import device_of, generated
from torchgof.protocol.model import offers
from torchgof.runtime.modes import call_in_own_dtype
from torchgof.runtime.seeds import Seed

__all__ = ["draw_given", "from_conditional"]


class _Conditional(Adapter):
    why_no_density = "a conditional model needs the real rows' conditions, as given=..."

    def sample_given(self, conditions: Any) -> Any:
        if not isinstance(conditions, Tensor):
            return self.net(conditions)
        placed = conditions.to(device_of(self) or conditions.device, copy=True)
        if not placed.is_floating_point():
            return self.net(placed)
        return call_in_own_dtype(self.net, placed, self)


def from_conditional(fn: Callable[[Any], Any]) -> nn.Module:
    """The model that draws a sample for each condition, to be tested with `given`.

    Args:
        fn: Maps n conditions, in the form that `given` has, to n samples, each with fresh noise.

    Returns:
        A module with `sample_given`.

    Examples:
        >>> labels = torch.arange(200) % 2
        >>> swapped = tg.from_conditional(lambda c: torch.randn(len(c)) + 1 - c)
        >>> tg.criticise(torch.randn(200) + labels, swapped, given=labels, seed=0).verdict
        'different'
    """
    return _Conditional(fn)


def draw_given(model: Any, conditions: Conditions, seed: Seed) -> Any:
    """One sample for each of the `conditions`, in whatever form `model` gives them."""
    if not offers(model, "sample_given"):
        raise TypeError(
            "given needs a model that draws a sample for each condition, as "
            f"torchgof.from_conditional(fn) does, or those samples; got {type(model).__name__}"
        )
    count, call = len(conditions), "a conditional model, given as many conditions,"
    return generated(lambda: model.sample_given(conditions.given), model, count, seed, call)
