"""What a column of text holds: numbers, truth values, dates or categories."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from torchgof.io.frames import CellType, Column

__all__ = ["CellError", "Cells", "is_missing", "plain_number", "read_amount"]

_MISSING = re.compile(r"|[-–—.?]|[-+]?nan|nat|<?n/?a>?|null|none|#[a-z/0]+[!?]?", re.I)
_TIME = r"([ T]\d\d?:\d\d.*)?"
_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_YEAR_FIRST = re.compile(rf"\d{{4}}([-/])\d\d?\1\d\d?{_TIME}")
_YEAR_LAST = re.compile(rf"(\d\d?)([-/.])(\d\d?)\2(?:\d\d)?\d\d{_TIME}")
_SPELT = re.compile(rf"(\d\d?[- ]{_MONTH}[- ]|{_MONTH} \d\d?,? )(\d\d)?\d\d{_TIME}", re.I)
_TRUTH = {"true": 1.0, "false": 0.0}
_PROBED, _FEW_CATEGORIES = 200, 12
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?|[-+]?inf(inity)?", re.I | re.ASCII)
_UNIT = re.compile(r"\s?([$£€¥₹%])\s?")
_GROUPED_PRICE = re.compile(r"-?[$£¥]-?\d{1,3}(,\d{3})+(\.\d+)?")
_SPANS = (
    re.compile(r"(?:(-?\d+) days?,? \+?)?(\d+):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?"),
    re.compile(r"(-?\d+) days?"),
    re.compile(r"P(-?\d+)DT(\d+)H(\d+)M(\d+(?:\.\d+)?)S"),  # as pandas writes JSON
)
_SECONDS = (86400, 3600, 60, 1)


class CellError(ValueError):
    """A cell that does not belong in its column. The caller says where that is."""

    def __init__(self, message: str, row: int = 0) -> None:
        super().__init__(message)
        self.row = row


def plain_number(cell: str) -> float | None:
    """The number that `cell` is, as a program would write it; else `None`."""
    return float(cell) if _NUMBER.fullmatch(cell) else None


def is_missing(cell: str) -> bool:
    """Whether `cell` is empty, or is what programs write where they have no number."""
    return bool(_MISSING.fullmatch(cell))


@dataclass(frozen=True, eq=False)
class Cells:
    """A column of text, as its distinct `levels` and each row's position in them; −1 is missing."""

    name: str
    levels: Sequence[str]
    codes: np.ndarray

    def column(self, number: Callable[[str], float | None] | None = plain_number) -> Column:
        """The column that the cells stand for.

        Args:
            number: Reads a cell as a number, or gives `None`. Without it, numbers are categories.
        """
        filled = {k: text for k, level in enumerate(self.levels) if (text := level.strip())}
        present = {k: text for k, text in filled.items() if not is_missing(text)}
        if present and all(text.lower() in _TRUTH for text in present.values()):
            return self._of("flag", {k: _TRUTH[text.lower()] for k, text in present.items()})
        probe = list(present.values())[:: len(present) // _PROBED + 1]
        if 2 * sum(map(_is_date, probe)) > len(probe):
            return self._dates(present)
        if number and (not present or any(number(text) is not None for text in probe)):
            numbers = {k: number(text) for k, text in present.items()}
            if self._are_numbers(numbers):
                return self._of("number", numbers)
        if number and (amounts := _in_one_unit(present, number)):
            return self._of("number", amounts)
        return self._of("category", {k: float(k) for k in filled}, tuple(self.levels))

    def _are_numbers(self, numbers: dict[int, float | None]) -> bool:
        """Whether all are. A few words among measurements are a fault; `1, 2, 3+` is not."""
        words = [k for k, value in numbers.items() if value is None]
        if not words:
            return True
        counts = np.bincount(self.codes + 1, minlength=len(self.levels) + 1)[1:]
        n_words, n_cells = counts[words].sum(), counts[list(numbers)].sum()
        if 2 * n_words >= n_cells or (len(words) > _FEW_CATEGORIES and 20 * n_words > n_cells):
            return False
        values = [value for value in numbers.values() if value is not None]
        measured = len(values) > _FEW_CATEGORIES or any(value % 1 for value in values)
        if measured or n_words <= max(2, n_cells // 100):
            raise self._stray(words, "is not a number, as the rest of its column is")
        return False

    def _dates(self, texts: dict[int, str]) -> Column:
        import pandas as pd

        places = list(texts)
        matches = [_YEAR_LAST.fullmatch(text) for text in texts.values()]
        day_first = self._is_day_first({k: m for k, m in zip(places, matches, strict=True) if m})
        cells = pd.Index([text if _is_date(text) else "" for text in texts.values()])
        times = pd.to_datetime(cells, format="ISO8601", utc=True, errors="coerce")
        if times.hasnans:
            # Even a date that starts with its year would have its month and day swapped.
            first = pd.to_datetime(cells, format="mixed", utc=True, errors="coerce")
            last = pd.to_datetime(
                cells, format="mixed", utc=True, errors="coerce", dayfirst=day_first
            )
            times = last.where([match is not None for match in matches], first)
        if times.hasnans:
            unread = [places[k] for k in np.flatnonzero(times.isna())]
            raise self._stray(unread, "is not a date, as the rest of its column is")
        days = (times.tz_localize(None).to_numpy() - np.datetime64(0, "s")) / np.timedelta64(1, "D")
        return self._of("date", dict(zip(places, days.tolist(), strict=True)))

    def _is_day_first(self, matches: dict[int, re.Match[str]]) -> bool:
        days_first = [k for k, m in matches.items() if int(m[1]) > 12 or m[2] == "."]
        days_second = [k for k, m in matches.items() if int(m[3]) > 12]
        unclear = [k for k, m in matches.items() if int(m[1]) != int(m[3])]
        if days_first and days_second:
            rarer = min(days_first, days_second, key=len)
            raise self._stray(rarer, "has its day and month in another order than other dates")
        if unclear and not (days_first or days_second):
            problem = "could have its day or its month first, and no other date tells which"
            raise self._stray(unclear, f"{problem}; write dates as 2024-12-31")
        return bool(days_first)

    def _stray(self, levels: list[int], problem: str) -> CellError:
        row = int(np.isin(self.codes, levels).argmax())
        return CellError(f"{self.levels[self.codes[row]][:40]!r} {problem}", row)

    def _of(
        self,
        kind: CellType,
        values: dict[int, float] | dict[int, float | None],
        levels: tuple[str, ...] = (),
    ) -> Column:
        lookup = np.full(len(self.levels) + 1, np.nan)
        lookup[list(values)] = list(values.values())
        return Column(self.name, kind, lookup[self.codes], levels)


def _in_one_unit(texts: dict[int, str], number: Callable[[str], float | None]) -> dict[int, float]:
    """The values of `texts` if all are times, percentages or prices in one currency; else none."""
    values, units = {}, set()
    for k, text in texts.items():
        if (amount := read_amount(text, number)) is None:
            return {}
        values[k] = amount.value
        units.add(amount.unit)
    return values if len(units) == 1 else {}


def _is_date(text: str) -> bool:
    if match := _YEAR_LAST.fullmatch(text):  # but not a version, such as 1.2.10
        return match[2] != "." or bool(re.search(r"\.\d{4}", text)) or len(text) >= 8
    return bool(_YEAR_FIRST.fullmatch(text) or _SPELT.fullmatch(text))


class Amount(NamedTuple):
    """A number, and the sign or the unit that it was written with."""

    value: float
    unit: str


def read_amount(cell: str, number: Callable[[str], float | None] = plain_number) -> Amount | None:
    """The price, percentage or time that `cell` is, with digits that `number` reads; else `None`.

    Examples:
        >>> read_amount("$1,200.50"), read_amount("01:30")
        (Amount(value=1200.5, unit='$'), Amount(value=5400.0, unit='seconds'))
    """
    for form in _SPANS:
        if span := form.fullmatch(cell):
            parts = zip(span.groups("0"), _SECONDS, strict=False)
            return Amount(sum(float(count) * seconds for count, seconds in parts), "seconds")
    unit, digits = _UNIT.search(cell), _UNIT.sub("", cell, count=1)
    if unit is None or not digits[-1:].isdigit() or _is_inside(unit):
        return None
    is_grouped = _GROUPED_PRICE.fullmatch(cell)
    value = plain_number(digits.replace(",", "")) if is_grouped else number(digits)
    return None if value is None else Amount(value, unit[1])


def _is_inside(unit: re.Match[str]) -> bool:
    return unit.end() < len(unit.string) and unit.string[: unit.start()] not in ("", "-", "+")
