"""The checkpoints that a folder, a pattern or a list stands for."""

import glob
import os
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from torchgof.checkpoints.ranking import PathLike
from torchgof.io.files import natural_order

__all__ = ["find_checkpoints", "in_natural_order"]

_SUFFIXES = (".pt", ".pth", ".ckpt", ".safetensors")


def find_checkpoints(place: PathLike, base: Path = Path()) -> list[Path]:
    """The checkpoints in a folder, the matches of a glob pattern, or else the one file named."""
    found = _members(place, base)
    if found == []:
        raise FileNotFoundError(f"there are no checkpoints at {base / place}")
    return found or [base / place]


def in_natural_order(paths: Iterable[PathLike] | PathLike) -> list[PathLike]:
    """The files that `paths` names, each once. An entry that matches none stays, to be reported."""
    files: Sequence[PathLike]
    if isinstance(paths, str | os.PathLike):
        files = find_checkpoints(paths)
    else:
        groups = (_members(path, Path()) or (path,) for path in paths)
        files = [file for group in groups for file in group]
    if not files:
        raise ValueError("paths must name at least one checkpoint; got none")
    return sorted({Path(file): file for file in files}.values(), key=natural_order)


def _members(place: PathLike, base: Path) -> list[Path] | None:
    """What a folder holds or a pattern matches; `None` if `place` is neither."""
    path = base / place
    if path.is_dir():
        # Lightning makes a folder of each slash in a file name, such as that of gof/mmd2.
        files = [*path.iterdir(), *path.glob("*/**/*.ckpt")]
        return [f for f in files if f.suffix.lower() in _SUFFIXES and not f.name.startswith(".")]
    if path.exists() or not re.search(r"[*?[]", os.fspath(place)):
        return None
    return [base / each for each in glob.glob(os.fspath(place), root_dir=base, recursive=True)]
