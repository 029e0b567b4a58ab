"""The checkpoints that a folder, a pattern or a list stands for."""

import glob
import os
import re
from collections.abc import Iterable
from pathlib import Path

from torchgof.criticism.checkpoints.result import PathLike
from torchgof.criticism.files import natural_order

__all__ = ["find_checkpoints", "in_natural_order"]

_SUFFIXES = (".pt", ".pth", ".ckpt", ".safetensors")


def find_checkpoints(place: PathLike, base: Path = Path()) -> list[Path]:
    """The checkpoints in a folder, the matches of a glob pattern, or else the one file named."""
    path = base / place
    if path.is_dir():
        # Lightning makes a folder of each slash in a file name, such as that of gof/mmd2.
        found = _checkpoints(path.glob("*")) or _checkpoints(path.rglob("*"))
    elif _is_pattern(place, base):
        found = _matches(place, base)
    else:
        return [path]
    if not found:
        raise FileNotFoundError(f"there are no checkpoints at {path}")
    return found


def in_natural_order(paths: Iterable[PathLike] | PathLike) -> list[PathLike]:
    """The files that `paths` names. An entry of a list that matches none stays, to be reported."""
    files: list[PathLike] = []
    if isinstance(paths, str | os.PathLike):
        files += find_checkpoints(paths)
    else:
        for path in paths:
            files += (_is_pattern(path, Path()) and _matches(path, Path())) or [path]
    if not files:
        raise ValueError("paths must name at least one checkpoint; got none")
    return sorted(files, key=natural_order)


def _checkpoints(paths: Iterable[Path]) -> list[Path]:
    return [p for p in paths if p.suffix.lower() in _SUFFIXES and not p.name.startswith(".")]


def _is_pattern(place: PathLike, base: Path) -> bool:
    return bool(re.search(r"[*?[]", os.fspath(place))) and not (base / place).exists()


def _matches(pattern: PathLike, base: Path) -> list[Path]:
    return [base / each for each in glob.glob(os.fspath(pattern), root_dir=base, recursive=True)]
