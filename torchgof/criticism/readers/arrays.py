"""NumPy's and torch's own files. A `ValueError` gives the cause; the caller names the file."""

import re
import warnings
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

__all__ = ["read_npy", "read_pt"]


def read_npy(path: Path) -> np.ndarray:
    """The array in a file from `numpy.save`."""
    try:
        # Mapped, so that a header that promises more than the file holds allocates nothing.
        return np.array(np.lib.format.open_memmap(path, mode="r"))
    except OSError:
        raise
    except Exception as error:  # a damaged header can fail in any step of its parser
        if "Python objects" in str(error):
            raise ValueError("it holds Python objects, which are unsafe to load") from error
        raise ValueError(f"it is not a whole .npy file ({error})") from error


def read_pt(path: Path) -> Tensor:
    """The tensor in a file from `torch.save`: by itself, or the only one in a dict or list."""
    with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
        try:
            content = torch.load(file, map_location="cpu", weights_only=True)
        except Exception as error:  # a damaged pickle can raise nearly anything
            if found := re.search(r"GLOBAL (\S+)", str(error)):
                raise ValueError(
                    f"it holds a Python object ({found[1]}), which is unsafe to load; "
                    "save a plain tensor"
                ) from error
            raise ValueError("it is not a whole file from torch.save") from error
    if isinstance(content, list | tuple):
        content = dict(enumerate(content))
    entries = content if isinstance(content, Mapping) else {"": content}
    keys = [key for key, value in entries.items() if isinstance(value, Tensor)]
    if len(keys) != 1:
        listed = f" (under {', '.join(map(repr, keys[:5]))}{', ...' * (len(keys) > 5)})"
        raise ValueError(
            f"it must hold one tensor of samples; got {len(keys)}{listed * bool(keys)}"
        )
    return entries[keys[0]]
