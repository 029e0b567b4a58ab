"""The first lines of a table in cells: enough to tell how the whole of it is written."""

import csv
import io
import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple, TypeVar

from torchgof.io.readers.numerals import Record, is_missing, is_number
from torchgof.io.readers.source import OptionNeededError, Source

__all__ = ["Head", "is_comment", "read_head", "spread"]

_T = TypeVar("_T")

_DELIMITERS = ("\t", ";", "|", ",", " ")
_ONE_COLUMN = ";"
_DECLARED = re.compile(r'"?sep=(.)"?[,;\s]*', re.I)
_SPREADSHEET_ERROR = re.compile(r"#(N/A|NV|[A-Z/0]+[!?])|##+\s*([,;\t]|$)")
_HEAD, _SAMPLE, _ENOUGH_ROWS = 300, 60, 20


class Head(NamedTuple):
    """The start of a table's text, in cells."""

    delimiter: str
    records: list[Record]
    """Everything but comments and empty rows."""
    comments: list[Record]
    has_tags: bool
    """Whether rows start with words such as `#1` or `#ff0000`, which are then no comments."""


def read_head(source: Source, text: bytes, delimiter: str | None = None) -> Head:
    """Split the first lines by the delimiter that they declare, else by the one that fits."""
    numbered: list[tuple[int, str]] = []
    count = 0
    for number, raw in enumerate(io.BytesIO(text), 1):
        if (line := raw.decode().removesuffix("\n")).strip():
            numbered.append((number, line))
            count += not is_comment(line, has_tags=True)
        if count >= _HEAD:
            break
    if declared := numbered and _DECLARED.fullmatch(numbered[0][1]):
        delimiter, numbered = declared[1], numbered[1:]
    plain = [line for _, line in numbered if not line.lstrip().startswith("#")]
    numeric = sum(bool(re.match(r"\W*\d", line)) for line in plain)
    has_tags = bool(plain) and 2 * numeric < len(plain)
    content: list[tuple[int, str]] = []
    comments, quotes = [], 0
    for number, line in numbered:
        if not quotes % 2 and is_comment(line, has_tags=has_tags and bool(content)):
            comments.append((number, line.lstrip()[1:]))
        else:
            content.append((number, line))
            quotes += line.count('"')
    delimiter = delimiter or _delimiter(source, content)
    notes = [Record(number, _cells(line, delimiter)) for number, line in comments]
    return Head(delimiter, _records(content, delimiter, is_whole=count < _HEAD), notes, has_tags)


def is_comment(line: str, *, has_tags: bool) -> bool:
    """Whether `line` starts with a `#` that is no part of a cell."""
    text = line.lstrip()
    is_cell = _SPREADSHEET_ERROR.match(text) or (has_tags and text[1:2].isalnum())
    return text.startswith("#") and not is_cell


def spread(items: Sequence[_T]) -> Sequence[_T]:
    """A few of `items`, from all over them."""
    return items[:: -max(len(items) // _SAMPLE, 1)]


def _records(content: list[tuple[int, str]], delimiter: str, *, is_whole: bool) -> list[Record]:
    records, lines = list[Record](), iter(content)
    for number, line in lines:
        # A name or a text may be wrapped over lines, but a stray quote must not swallow rows.
        while '"' in line and _ends_in_quotes(line, delimiter):
            _, more = next(lines, (0, None))
            if more is None and not is_whole:
                return records
            if more is None or _share_of_numbers(_cells(more.partition('"')[0], delimiter)) >= 0.5:
                raise ValueError(f"line {number} opens a quote that it does not close")
            line = f"{line} {more}"
        if cells := _cells(line, delimiter):
            records.append(Record(number, cells))
    return records


def _ends_in_quotes(line: str, delimiter: str) -> bool:
    return _cells(f"{line}{delimiter}end", delimiter)[-1:] != ["end"]


def _cells(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        line = line.replace("\t", " ").strip()
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:  # an enormous cell, as a wrong delimiter gives
        cells = [line]
    cells = list(map(str.strip, cells))
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _share_of_numbers(cells: Sequence[str]) -> float:
    return sum(map(is_number, cells)) / max(sum(not is_missing(cell) for cell in cells), 1)


def _delimiter(source: Source, content: list[tuple[int, str]]) -> str:
    sample = [line for _, line in spread(content)]
    shares = {}
    for delimiter in _DELIMITERS:
        rows = [_cells(line, delimiter)[:_SAMPLE] for line in sample if delimiter in line]
        rows = [row for row in rows if len(row) > 1 and any(map(is_number, row))]
        # One line alone is a title, or a fault in a single column.
        if len(rows) > 1:
            shares[delimiter] = sum(map(_share_of_numbers, rows))
    best = max(shares, key=shares.__getitem__, default=None)
    if best is None or (best == " " and shares[best] < 0.9 * len(sample)):
        best = _between_words([line for _, line in content]) or best
    if best is None:
        return _one_column(sample)
    return _one_or_several(source, content, best) if best in ", " else best


def _between_words(lines: Sequence[str]) -> str | None:
    """The delimiter that gives most lines one number of cells, where few cells are numbers."""
    for delimiter in _DELIMITERS[:-1]:
        widths = Counter(len(_cells(f"{line}{delimiter}end", delimiter)) - 1 for line in lines)
        filled = sum(len(_cells(line, delimiter)) > 1 for line in lines)
        if filled > 1 and 3 * max(count * (n > 1) for n, count in widths.items()) > 2 * len(lines):
            return delimiter
    return None


def _one_column(sample: Sequence[str]) -> str:
    """The delimiter that trails the cells, if any; it also tells which decimal mark to expect."""
    ends = Counter(line.rstrip(" ")[-1] for line in sample)
    return next((each for each in _DELIMITERS if 2 * ends[each] > len(sample)), "\t")


def _one_or_several(source: Source, content: list[tuple[int, str]], delimiter: str) -> str:
    """Tell two columns from one, where every row is like `1,5` or `1 234`."""
    header, rows = "", []
    for number, line in content:
        cells = _cells(line, _ONE_COLUMN)
        if len(cells) == 1 and is_number(cells[0]):
            rows.append((number, line))
        elif any(map(is_number, parts := _cells(line, delimiter))) and len(parts) > 1:
            if rows or _share_of_numbers(parts) == 1:
                return delimiter
            header = ""
        elif parts and not rows:
            header = line
    if len(rows) < 2:
        return delimiter
    if all(line.endswith(_ONE_COLUMN) for _, line in rows):
        return _ONE_COLUMN
    names = _cells(header, delimiter)
    widths = {len(_cells(line, delimiter)) for _, line in rows}
    number, line = next((row for row in rows if delimiter in row[1]), rows[0])
    if len(names) == 1:
        source.notes.append(f"read {line[:40]!r} as one number, since the header has one name")
        return _ONE_COLUMN
    # A space can be part of one name: "weight, kg".
    if widths == {len(names)} and not re.search(", " if delimiter == "," else " ", header):
        return delimiter
    if source.options.delimiter is None:
        # Among this many fractions or groups of digits, some would start with a zero.
        padded = any(re.search(f"{delimiter}0\\d", line) for _, line in rows)
        if len(rows) >= _ENOUGH_ROWS and len(widths) == 1 and not (padded or names):
            source.notes.append(
                f"read {line[:40]!r} as whole numbers; --delimiter '{_ONE_COLUMN}' makes it one"
            )
            return delimiter
        raise OptionNeededError(
            f"line {number}: {line[:40]!r} could be one number or several; "
            f"say --delimiter '{_ONE_COLUMN}' for one, or --delimiter '{delimiter}' for several"
        )
    return delimiter if source.options.delimiter == delimiter else _ONE_COLUMN
