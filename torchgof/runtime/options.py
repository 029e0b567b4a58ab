"""Checks of scalar options. Each message names the argument, the rule and the value."""

import math
from collections.abc import Collection
from numbers import Integral
from typing import Any

import torch

from torchgof.runtime.seeds import Seed

__all__ = [
    "as_seed",
    "check_choice",
    "check_count",
    "check_positive",
    "check_probability",
    "check_sizes",
]


def as_seed(seed: int | None) -> Seed:
    """Validate a user's seed; `None` takes one integer from torch's global generator."""
    if seed is None:
        return Seed(int(torch.randint(2**31 - 1, (), device="cpu")))
    check_count("seed", seed, minimum=0)
    return Seed(int(seed))


def check_choice(name: str, value: Any, choices: Collection[Any]) -> None:
    """Refuse a value that is not one of `choices`."""
    if value not in tuple(choices):
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}")


def check_count(name: str, value: Any, minimum: int = 1) -> None:
    """Refuse anything but an integer of at least `minimum`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < minimum:
        raise ValueError(f"{name} must be an integer of at least {minimum}; got {value!r}")


def check_sizes(**named: Collection[Any]) -> None:
    """Refuse a shape with anything but positive integers in it."""
    for name, sizes in named.items():
        for size in sizes:
            check_count(f"each size in {name}" if len(sizes) > 1 else name, size)


def check_positive(name: str, value: Any, *, or_zero: bool = False) -> None:
    """Refuse anything but a finite number above zero."""
    number = _as_number(value)
    if not (0 < number < math.inf or (or_zero and number == 0)):
        kind = "non-negative" if or_zero else "positive"
        raise ValueError(f"{name} must be a finite {kind} number; got {value!r}")


def check_probability(name: str, value: Any) -> None:
    """Refuse anything outside the open interval (0, 1)."""
    if not 0 < _as_number(value) < 1:
        raise ValueError(f"{name} must lie strictly between 0 and 1; got {value!r}")


def _as_number(value: Any) -> float:
    if isinstance(value, str | bool):
        return math.nan
    try:
        return float(value.item() if hasattr(value, "item") else value)
    except (TypeError, ValueError, RuntimeError):
        return math.nan
