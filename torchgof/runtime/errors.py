"""Errors that callers tell apart, and warnings that may or may not be due."""

import warnings

__all__ = ["NonFiniteError", "ShortChainError", "reworded", "warn_of"]


class ShortChainError(ValueError):
    """Chains have too few independent stretches for a test."""


class NonFiniteError(ValueError):
    """NaN or infinity has turned up where numbers are needed, as when a model has diverged."""


def reworded(error: ValueError, message: str) -> ValueError:
    """An error with `message`, of the class of `error` if that is one of the library's."""
    is_ours = type(error).__module__.startswith("torchgof.")
    return (type(error) if is_ours else ValueError)(message)


def warn_of(doubt: str | None, stacklevel: int = 2) -> None:
    """Give the warning, if there is one. `stacklevel` counts from the caller."""
    if doubt:
        warnings.warn(doubt, stacklevel=stacklevel + 1)
