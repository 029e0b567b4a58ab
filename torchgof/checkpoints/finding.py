"""The checkpoints that a folder, a pattern or a list stands for."""

import glob
import os
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from torchgof.checkpoints.ranking import PathLike
from torchgof.io.files import natural_order
from torchgof.io.weight_files import weights_in

__all__ = ["find_checkpoints", "in_natural_order"]

_SUFFIXES = (".pt", ".pth", ".ckpt", ".safetensors")
_OF_A_TRAINER = re.compile(r"(optimizer|scheduler|scaler|rng_state)[_\d]*\.\w+|config\.json")
_SHARD, _STEP = re.compile(r".*-\d+-of-\d+\.\w+"), re.compile(r"checkpoint-\d+")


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
        return _in_folder(path)
    if path.exists() or not re.search(r"[*?[]", os.fspath(place)):
        return None
    return [base / each for each in glob.glob(os.fspath(place), root_dir=base, recursive=True)]


def _in_folder(folder: Path) -> list[Path]:
    """Its checkpoints, of which it is one itself if `save_pretrained` or a trainer wrote it."""
    # Lightning makes a folder of each slash in a file name, such as that of gof/distance.
    members = [f for f in (*folder.iterdir(), *folder.glob("*/**/*.ckpt")) if f.name[0] != "."]
    files = [each for each in members if each.suffix.lower() in _SUFFIXES]
    folders = [each for each in members if each.is_dir() and _is_saved(each)]
    if (own := weights_in(folder)) is None:
        steps = [each for each in folders if _STEP.fullmatch(each.name)]
        return [folder, *steps] if _is_saved(folder) else [*files, *folders]
    others = [f for f in files if not (_OF_A_TRAINER.fullmatch(f.name) or _SHARD.fullmatch(f.name))]
    is_bare = own in files and not any(_OF_A_TRAINER.fullmatch(each.name) for each in members)
    return [own if is_bare else folder, *(each for each in others if each != own), *folders]


def _is_saved(folder: Path) -> bool:
    """Whether it holds weights; or as a step or a pipeline of diffusers, parts that do."""
    is_whole = _STEP.fullmatch(folder.name) or (folder / "model_index.json").is_file()
    return bool(weights_in(folder) or (is_whole and any(map(weights_in, folder.iterdir()))))
