"""Samples from files and folders. No reader unpickles arbitrary objects."""

import os
import re
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

from torchgof.data.files import naming
from torchgof.data.pictures import Pictures
from torchgof.data.readers.albums import TAR_SUFFIXES
from torchgof.data.readers.arrays import is_idx, read_idx, read_npy, read_npz
from torchgof.data.readers.folders import image_classes, image_names, read_images, read_pictures
from torchgof.data.readers.pairs import match_columns, match_images
from torchgof.data.readers.source import ReadOptions, Source
from torchgof.data.readers.tables import read_table, read_table_or_lines
from torchgof.data.readers.tensors import read_pt, read_safetensors
from torchgof.data.readers.typed_tables import read_excel, read_json_lines, read_parquet
from torchgof.inputs.columns import Table
from torchgof.inputs.frames import Frame
from torchgof.inputs.samples import as_sample

__all__ = ["ReadOptions", "read_file_names", "read_folder_classes", "read_pair", "read_samples"]

_Reader = Callable[[Source], Any]

_KEYED: dict[str, _Reader] = {
    ".npz": read_npz,
    ".pt": read_pt,
    ".pth": read_pt,
    ".safetensors": read_safetensors,
    ".xlsx": read_excel,
    ".xlsm": read_excel,
}
_PLAIN: dict[str, _Reader] = {
    ".npy": read_npy,
    ".csv": read_table,
    ".tsv": read_table,
    ".txt": read_table_or_lines,
    ".jsonl": read_json_lines,
    ".ndjson": read_json_lines,
    ".parquet": read_parquet,
    ".pq": read_parquet,
}
_ARCHIVES = (".zip", *TAR_SUFFIXES)
_IDX_NAME = re.compile(r"[-.]idx(\d-\w+)?$")


def read_samples(
    path: str | os.PathLike[str], options: ReadOptions | None = None, *, keep_pictures: bool = False
) -> Any:
    """The rows in a file or a folder of images, in a form that `criticise` takes.

    Numbers come as a finite tensor `(n, *event)` on the CPU, and text as a list. A table with a
    header keeps its names, as `columns`. `file.npz:key` picks one of several arrays or sheets.
    Whatever is skipped is named in a warning.

    Args:
        keep_pictures: Whether images stay in their files until features ask for them.

    Raises:
        OSError: If the file cannot be opened.
        ValueError: If it is damaged, ambiguous, over the size limit or holds anything else.
            Both name the file and the cause.
    """
    source = Source(*_split_key(Path(path)), options or ReadOptions())
    with naming("read", source.path):
        rows = _reader(source, keep_pictures)(source)
    if not isinstance(rows, Table | Frame | Pictures | list):
        rows = as_sample(rows, str(source.path)).detach()
    for note in source.notes:
        warnings.warn(f"{source.path}: {note}", stacklevel=2)
    return rows


def read_pair(
    data: str | os.PathLike[str],
    samples: str | os.PathLike[str],
    options: ReadOptions | None = None,
    *,
    for_features: bool = False,
) -> tuple[Any, Any]:
    """Two sources, read as by `read_samples` and made comparable.

    Tables get one order of columns, and an array beside a folder gets the folder's form.

    Args:
        for_features: Whether images and text are to go to features as they are.
    """
    x, y = (read_samples(each, options, keep_pictures=for_features) for each in (data, samples))
    names = os.fspath(data), os.fspath(samples)
    if for_features or isinstance(x, list) or isinstance(y, list):
        return x, y
    if not isinstance(x, Frame) and not isinstance(y, Frame):
        if _holds_images(Path(data)):
            return match_images(x, y.detach(), *names)
        if _holds_images(Path(samples)):
            return match_images(y, x.detach(), *names[::-1])[::-1]
    return match_columns(x, y, *names)


def read_folder_classes(
    path: str | os.PathLike[str], options: ReadOptions | None = None
) -> list[str]:
    """The class of each image that `read_samples` gives: the name of its subfolder."""
    with naming("read the classes of", path):
        if not _holds_images(Path(path)):
            raise ValueError("expected a folder or an archive, with a subfolder for each class")
        return image_classes(Source(Path(path), None, options or ReadOptions()))


def read_file_names(source: object, options: ReadOptions | None = None) -> list[str] | None:
    """The file of each image that `read_samples` gives, if `source` is a folder or an archive."""
    if not isinstance(source, str | os.PathLike):
        return None
    with naming("read", path := Path(source)):
        listable = (path.is_dir() or path.is_file()) and _holds_images(path)
        return image_names(Source(path, None, options or ReadOptions())) if listable else None


def _holds_images(path: Path) -> bool:
    return path.is_dir() or path.name.lower().endswith(_ARCHIVES)


def _split_key(path: Path) -> tuple[Path, str | None]:
    keyed = re.fullmatch(f"(.+?(?:{'|'.join(map(re.escape, _KEYED))})):(.+)", str(path), re.I)
    return (Path(keyed[1]), keyed[2]) if keyed and not path.exists() else (path, None)


def _reader(source: Source, keep_pictures: bool) -> _Reader:
    if not source.path.exists():
        raise FileNotFoundError("there is no such file")
    if not (source.path.is_file() or source.path.is_dir()):
        raise ValueError("expected an ordinary file or a folder; save what a pipe gives first")
    if _holds_images(source.path):
        return read_pictures if keep_pictures else read_images
    name = source.path.name.lower()
    unzipped = name.removesuffix(".gz")
    if reader := _KEYED.get(Path(name).suffix) or _PLAIN.get(Path(unzipped).suffix):
        return reader
    if _IDX_NAME.search(unzipped) or is_idx(source):
        return read_idx
    raise ValueError(
        f"expected a file ending in {', '.join(_PLAIN | _KEYED)}, an IDX file, "
        "or a folder or archive of images"
    )
