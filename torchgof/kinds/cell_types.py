"""Bringing a column to the type of value that its role, or the real column, has."""

import unicodedata
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from torchgof.io.cells import plain_number, read_amount
from torchgof.io.frames import Column

__all__ = ["in_role", "typed_like"]

_NOUNS = {"number": "numbers", "category": "categories", "date": "dates", "flag": "truth values"}


def in_role(column: Column, role: Any) -> Column:
    """`column` as numbers, categories or dates; without a `role`, as it is."""
    if role is None or column.kind == role or (column.kind, role) == ("flag", "category"):
        return column
    if role == "category":
        return column.as_category()
    found = _as_numbers(column) if role == "number" else None
    if found is None and not column.missing.all():
        example = column.text(int(column.missing.argmin()))[:40]
        raise ValueError(
            f"kind gives column {column.name!r} the role {role!r}, but it holds "
            f"{_NOUNS[column.kind]} such as {example!r}"
        )
    return found or replace(column, kind=role)


def _as_numbers(column: Column) -> Column | None:
    if column.kind != "category":
        return replace(column, kind="number")
    numbers = [_value_of(level) for level in column.levels]
    codes = np.nan_to_num(column.values, nan=-1).astype(np.int64)
    return (
        None
        if None in numbers
        else Column(column.name, "number", np.array([*numbers, np.nan])[codes])
    )


def typed_like(column: Column, real: Column, name: str) -> Column:
    """`column` with the type of value, and the spelling of categories, that `real` has."""
    if column.kind == real.kind == "category":
        return _spelt_as(column, real, _as_it_looks)
    if column.kind == real.kind or (column.is_numeric and real.is_numeric):
        return column
    if column.missing.all():
        return replace(column, kind=real.kind)
    if real.missing.all():  # so only that can be compared
        return Column(column.name, real.kind, np.where(column.missing, np.nan, 0.0))
    if real.kind == "category":
        named = _spelt_as(column.as_category(), real, _value_of)  # so `1` may stand for `01`
        if set(named.levels) & set(real.levels) or None not in map(plain_number, real.levels):
            return named
    if real.is_numeric and column.kind == "category" and (numbers := _as_numbers(column)):
        return numbers
    own, other = (each.text(int(each.missing.argmin())) for each in (column, real))
    raise ValueError(
        f"{name} must hold {_NOUNS[real.kind]} where the data do, but see its columns "
        f"{[real.name]}: it has {_NOUNS[column.kind]} such as {own[:40]!r}, against {other[:40]!r}"
    )


def _spelt_as(column: Column, real: Column, key: Callable[[str], Any]) -> Column:
    """`column` with the data's spelling of each category that has the same `key`."""
    spellings, known = {key(k): k for k in real.levels if key(k) is not None}, set(real.levels)
    levels = (each if each in known else spellings.get(key(each), each) for each in column.levels)
    return replace(column, levels=tuple(levels))


def _as_it_looks(level: str) -> str:
    return unicodedata.normalize("NFC", level).replace("\xa0", " ").strip()


def _value_of(level: str) -> float | None:
    amount = read_amount(level.strip())
    return amount.value if amount else plain_number(level.strip())
