"""Data frames, whose columns go by name."""

import unicodedata
from collections.abc import Sequence
from typing import Any

__all__ = ["align_columns", "column_names", "name_key"]


def column_names(value: Any) -> list[str] | None:
    """The names of the columns, if `value` is a table."""
    return [str(column) for column in value.columns] if hasattr(value, "columns") else None


def name_key(name: str) -> str:
    """What is left of a column's name without its case and spacing.

    Examples:
        >>> name_key("Sepal Length") == name_key("sepal_length")
        True
    """
    return "".join(unicodedata.normalize("NFKC", name).casefold().replace("_", " ").split())


def align_columns(frame: Any, wanted: Sequence[str] | None, name: str) -> Any:
    """`frame` with its columns in the order of the names `wanted`, if both have names.

    Tables with other names go by position, unless a name that they share contradicts that.
    """
    offered = column_names(frame)
    if offered is None or wanted is None or len(offered) != len(wanted):
        return frame
    exact = set(offered) == set(wanted)
    own, keys = ([n if exact else name_key(n) for n in names] for names in (offered, wanted))
    if all(mine == key or mine not in keys for mine, key in zip(own, keys, strict=True)):
        return frame
    if sorted(own) != sorted(set(keys)):
        raise ValueError(
            f"the columns of {name}, {offered}, match those of the data, {list(wanted)}, neither "
            "by name nor by position"
        )
    return frame[[frame.columns[own.index(key)] for key in keys]]
