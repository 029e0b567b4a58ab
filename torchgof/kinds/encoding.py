"""From rows to points: named coordinates, a common scale, and the columns of a typed table."""

import hashlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, Literal, Self

import numpy as np
import torch
from torch import Tensor

from torchgof.io.frames import Column, Frame
from torchgof.runtime.order_statistics import centres_and_spreads, spreads_without_each
from torchgof.runtime.precision import send
from torchgof.runtime.seeds import Seed

__all__ = [
    "Coordinate",
    "Scale",
    "encoded_table",
    "imputed",
    "rare_codes",
    "row_hashes",
    "table_coordinates",
    "text_hashes",
]

_MOST_LEVELS, _CODE_BITS = 64, 32
_STATES = {"true": "True", "rare": "a rare category", "missing": "missing"}
_STATES |= {"new": "a new category", "inf": "infinite", "-inf": "minus infinity"}
_THURSDAY, _FARTHEST, _STANDARD_ERRORS = 3, 1e12, 4
_FEWEST_ROWS, _MOST_ENTRIES = 2000, 2**22


@dataclass(frozen=True)
class Coordinate:
    """One of the numbers that a row becomes."""

    name: str
    """What a sentence calls it, or for an indicator its column."""
    where: tuple[Any, ...] = ()
    """Its column, as the user knows it. A network's feature has none."""
    role: Literal[
        "number",
        "date",
        "weekday",
        "hour",
        "level",
        "true",
        "rare",
        "new",
        "missing",
        "inf",
        "-inf",
    ] = "number"
    levels: tuple[str, ...] = ()
    """The category that it indicates; or, for the rare ones, those that it does not."""

    @property
    def state(self) -> str:
        """What completes "the column is ..." where an indicator is one; else nothing."""
        if self.role == "level":
            return repr(self.levels[0][:60])
        return _STATES.get(self.role, "")

    def of(self, column: Column) -> np.ndarray:
        """Its value in each row; NaN where that is not finite, which an indicator always is."""
        values = column.values
        match self.role:
            case "weekday":
                return (np.floor(values) + _THURSDAY) % 7 + 1
            case "hour":
                return np.round(24 * (values % 1), 6)
            case "level" | "rare" | "new":
                return column.positions_in(self.levels) == (0 if self.role == "level" else -1)
            case "true":
                return np.nan_to_num(values)
            case "missing":
                return column.missing
            case "inf" | "-inf":
                return values == float(self.role)
        return np.where(np.isinf(values), np.nan, values)


@dataclass(frozen=True, eq=False)
class Scale:
    """The centre and the spread of each column, which outliers do not sway."""

    centres: Tensor
    spreads: Tensor
    """Zero for a constant column."""
    dtype: torch.dtype | None = None
    """That of the standardised points; by default their own."""

    @classmethod
    def of(cls, points: Tensor) -> Self:
        """That of `(n, d)`, from a few million of their numbers."""
        count = max(_FEWEST_ROWS, _MOST_ENTRIES // points.shape[1])
        if len(points) > count:
            chosen = Seed(0).numpy().choice(len(points), count, replace=False)
            points = points[torch.as_tensor(chosen, device=points.device)]
        return cls(*centres_and_spreads(points))

    @classmethod
    def of_table(cls, numbers: Tensor, coordinates: list[Coordinate]) -> Self:
        """That of an encoded table. Indicators stay as they are."""
        moments = [
            (0.0, 1.0) if each.state else _moments(values[~values.isnan()])
            for each, values in zip(coordinates, numbers.T, strict=True)
        ]
        centres, spreads = torch.tensor(moments, dtype=torch.float64, device="cpu").T
        return cls(centres, spreads, torch.float32)

    def leaving_out(self, points: Tensor, coordinates: list[Coordinate] | None = None) -> Self:
        """For the `points` that set this scale: each gets the spreads of the others.

        By their own spreads they would lie nearer together than fresh rows do.
        """
        if coordinates is None:
            return replace(self, spreads=spreads_without_each(points))
        spreads = self.spreads.repeat(len(points), 1)
        for each, values, own in zip(coordinates, points.T, spreads.T, strict=True):
            if not each.state and (known := ~values.isnan()).sum() > 2:
                own[known] = spreads_without_each(values[known, None])[:, 0]
        return replace(self, spreads=spreads)

    def __call__(self, points: Tensor) -> Tensor:
        """`points`, standardised. A missing value is at the centre."""
        centres, spreads = (send(each, points.device) for each in (self.centres, self.spreads))
        standardised = (points - centres) / torch.where(spreads > 0, spreads, 1)
        standardised = standardised.nan_to_num_(0.0).clamp_(-_FARTHEST, _FARTHEST)
        return standardised.to(self.dtype or standardised.dtype)


def table_coordinates(frame: Frame, keys: list[Any], *, for_others: bool) -> list[Coordinate]:
    """Numbers, the parts of dates, and one-hot indicators of categories and missing values.

    Args:
        keys: What the user calls each column.
        for_others: Whether to leave room for missing values and categories that `frame` lacks.
    """
    return [
        each
        for column, key in zip(frame.fields, keys, strict=True)
        for each in _coordinates(column, key, for_others)
    ]


def encoded_table(frame: Frame, coordinates: list[Coordinate]) -> Tensor:
    """`(n, coordinates)` in the columns' own units."""
    columns = {column.name: column for column in frame.fields}
    values = [each.of(columns[str(each.where[0])]) for each in coordinates]
    return torch.from_numpy(np.stack(values, dtype=np.float64)).T.contiguous()


def rare_codes(frame: Frame, coordinates: list[Coordinate]) -> list[Tensor]:
    """For each `"rare"` coordinate `(n, 32)`: a unit vector from the name of a rare category.

    Those of two names are nearly orthogonal. So two categories are as far apart as one-hot
    indicators would put them, whether or not the rows that set the coordinates had them.
    """
    columns, codes = {column.name: column for column in frame.fields}, []
    for each in (each for each in coordinates if each.role == "rare"):
        column = columns[str(each.where[0])]
        bits = (text_hashes([*column.levels, ""])[:, None] >> np.arange(_CODE_BITS)) & 1
        signs = 2 * bits.astype(np.float32)[np.nan_to_num(column.values, nan=-1).astype(int)] - 1
        codes.append(torch.from_numpy(signs * each.of(column)[:, None]) / _CODE_BITS**0.5)
    return codes


def imputed(points: Tensor, seed: Seed, donors: Tensor | None = None) -> Tensor:
    """`points`, on the CPU, with the value of a random row for each one that is missing.

    A constant would change the column's shape, and one fault would pass for several.

    Args:
        donors: Other rows to take the values from. Where a column lies clearly elsewhere than
            theirs, they move with it.
    """
    donors = points if donors is None else donors
    points, generator = points.clone(), seed.child("gaps").numpy()
    for values, offered in zip(points.numpy().T, donors.numpy().T, strict=True):
        if (lost := np.isnan(values)).any():
            known = _moved_to(values[~lost], offered[~np.isnan(offered)])
            values[lost] = generator.choice(known, lost.sum()) if len(known) else 0
    return points


def row_hashes(values: Tensor) -> np.ndarray:
    """A number for each row. Rows that are equal in float32 get the same."""
    flat = values.reshape(len(values), -1)
    factors = torch.from_numpy(np.random.default_rng(0).integers(2**63, size=flat.shape[1]))
    hashes = np.empty(len(flat), np.int64)
    for start in range(0, len(flat), step := max(1, _MOST_ENTRIES // (4 * flat.shape[1]))):
        bits = (flat[start : start + step].cpu().float() + 0).view(torch.int32).long()
        hashes[start : start + step] = bits.mul_(factors).sum(1).numpy()
    return hashes


def text_hashes(texts: Iterable[str]) -> np.ndarray:
    """A number for each text."""
    digests = (hashlib.blake2b(t.encode(errors="replace"), digest_size=8).digest() for t in texts)
    return np.frombuffer(b"".join(digests), np.int64)


def _coordinates(column: Column, key: Any, for_others: bool) -> Iterator[Coordinate]:
    name, where, missing = f"column {key!r}", (key,), column.missing
    if column.kind == "category":
        counts = np.bincount(column.values[~missing].astype(np.int64), minlength=len(column.levels))
        ranked = sorted((-n, level) for n, level in zip(counts, column.levels, strict=True) if n)
        common = tuple(sorted(level for _, level in ranked[:_MOST_LEVELS]))
        yield from (Coordinate(name, where, "level", (level,)) for level in common)
        # Where no category is rare, fresh rows will hardly have a new one.
        if len(ranked) > _MOST_LEVELS or (for_others and (counts == 1).any()):
            yield Coordinate(name, where, "rare", common)
        elif for_others:
            yield Coordinate(name, where, "new", common)
    else:
        yield Coordinate(name, where, "true" if column.kind == "flag" else column.kind)
    if column.kind == "date" and not for_others:
        yield Coordinate(f"the weekday of {name} (1 is Monday)", where, "weekday")
        if np.any(column.values % 1 > 0):
            yield Coordinate(f"the hour of {name}", where, "hour")
    if for_others or missing.any():
        yield Coordinate(name, where, "missing")
    if column.kind == "number":
        ends = (Coordinate(name, where, "inf"), Coordinate(name, where, "-inf"))
        yield from (each for each in ends if each.of(column).any())


def _moved_to(own: np.ndarray, other: np.ndarray) -> np.ndarray:
    """`other` at the median of `own`, if that differs beyond chance."""
    if not (len(own) and len(other)):
        return other
    gap, error = np.median(own) - np.median(other), (1 / len(own) + 1 / len(other)) ** 0.5
    return other + gap * (abs(gap) > _STANDARD_ERRORS * error * other.std())


def _moments(known: Tensor) -> tuple[float, float]:
    if len(known) < 2:
        return float(known.sum()), 1.0
    centre, spread = map(float, centres_and_spreads(known[:, None]))
    return centre, spread or 1.0
