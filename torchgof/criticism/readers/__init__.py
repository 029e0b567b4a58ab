"""Samples from files. No reader unpickles arbitrary objects."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from torch import Tensor

from torchgof.criticism.readers.arrays import read_npy, read_pt
from torchgof.inputs.samples import as_sample

__all__ = ["read_samples"]

_READERS: dict[str, Callable[[Path], Any]] = {".npy": read_npy, ".pt": read_pt, ".pth": read_pt}


def read_samples(path: str | os.PathLike[str]) -> Tensor:
    """The rows in a .npy or .pt file, as a finite tensor `(n, *event)` on the CPU.

    Raises:
        OSError: If the file cannot be opened.
        ValueError: If it holds anything else. Both name the file and the cause.
    """
    source = Path(path)
    if not source.exists():
        raise FileNotFoundError(f"cannot read {source}: there is no such file")
    reader = _READERS.get(source.suffix.lower())
    if reader is None or not source.is_file():
        raise ValueError(f"cannot read {source}: expected a file ending in {', '.join(_READERS)}")
    try:
        values = reader(source)
    except OSError as error:
        raise type(error)(f"cannot read {source}: {error.strerror or error}") from error
    except ValueError as error:
        raise ValueError(f"cannot read {source}: {error}") from error
    return as_sample(values, str(source)).detach()
