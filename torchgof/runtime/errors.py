"""Errors that callers tell apart, and the makings of messages."""

import inspect
import warnings
from collections.abc import Sequence
from typing import Any

__all__ = ["NonFiniteError", "ShortChainError", "listed", "reworded", "warn_of"]


class ShortChainError(ValueError):
    """Chains have too few independent stretches for a test."""


class NonFiniteError(ValueError):
    """NaN or infinity has turned up where numbers are needed, as when a model has diverged."""


def reworded(error: ValueError, message: str) -> ValueError:
    """An error with `message`, of the class of `error` if that is one of the library's."""
    is_ours = type(error).__module__.startswith("torchgof.")
    return (type(error) if is_ours else ValueError)(message)


def warn_of(doubt: str | None) -> None:
    """Give the warning, if there is one, as from the line that called into the library."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in ("torchgof", "torch"):
        frame, level = frame.f_back, level + 1
    if doubt:
        warnings.warn(doubt, stacklevel=level)


def listed(items: Sequence[Any], most: int = 5) -> str:
    """The first few of `items`, for a message.

    Examples:
        >>> listed(["a", "b", "c"], most=2)
        "'a', 'b' and 1 more"
    """
    rest = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(map(repr, items[:most])) + rest
