"""Rows that are no array: texts, pictures, and rows of different lengths."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np

__all__ = ["ItemKind", "is_picture", "item_kind", "listed_items"]

ItemKind = Literal["texts", "pictures", "ragged rows"]


def is_picture(entry: object) -> bool:
    """Whether it is one of PIL's images. PIL is not imported here."""
    return hasattr(entry, "getbands")


def item_kind(rows: Any) -> ItemKind | None:
    """What a list or an array of objects holds; `None` for anything else.

    Examples:
        >>> item_kind(["a b"]), item_kind([[1], [2, 3]]), item_kind([[1], [2]])
        ('texts', 'ragged rows', None)
    """
    is_objects = isinstance(rows, np.ndarray) and rows.ndim == 1 and rows.dtype.kind in "OUT"
    if not (is_objects or isinstance(rows, Sequence)) or isinstance(rows, str) or not len(rows):
        return None
    first = rows[0]
    if isinstance(first, str):
        return "texts"
    if is_picture(first):
        return "pictures"
    is_array = getattr(first, "ndim", 0) or isinstance(first, list | tuple)
    return "ragged rows" if is_array and len(set(map(_shape, rows))) > 1 else None


def listed_items(rows: Any) -> Any:
    """`rows`; but as a list if it is Arrow's texts, or a series of pictures or of arrays."""
    if hasattr(rows, "to_pylist") and not hasattr(rows, "column_names") and len(rows):
        return rows.to_pylist() if isinstance(rows[0].as_py(), str | list) else rows
    if hasattr(rows, "to_list") and len(rows) and (head := np.asarray(rows[:1])).dtype == object:
        return rows.to_list() if is_picture(head[0]) or np.ndim(head[0]) else rows
    return rows


def _shape(row: Any) -> tuple[int, ...]:
    return (len(row),) if isinstance(row, list | tuple) else tuple(getattr(row, "shape", ()))
