"""Tables whose format knows the type of a cell: Parquet, Excel and JSON Lines."""

import csv
import io
import json
import warnings
import zipfile
from typing import Any

from torch import Tensor

from torchgof.io.dataframes import as_frame
from torchgof.io.frames import Frame
from torchgof.io.items import item_kind
from torchgof.io.readers.columns import as_result, wanted_columns
from torchgof.io.readers.source import Source, whole
from torchgof.io.readers.tables import parse_table
from torchgof.io.readers.text import read_text
from torchgof.runtime.errors import listed

__all__ = ["read_excel", "read_json_lines", "read_parquet"]

_PARQUET, _EXCEL = "Parquet file", "Excel workbook"
_LONGEST_NUMBER = 40


def read_parquet(source: Source) -> Tensor | Frame:
    """The columns of a Parquet file. A column of arrays gives one for each entry."""
    from pyarrow import parquet, types

    with source.path.open("rb") as stream:
        with whole(_PARQUET):
            metadata = parquet.read_metadata(stream)
            groups = map(metadata.row_group, range(metadata.num_row_groups))
            chunks = [group.column(k) for group in groups for k in range(group.num_columns)]
        size = sum(max(8 * each.num_values, each.total_uncompressed_size) for each in chunks)
        source.check_bytes(size, f"its {metadata.num_rows:,} rows")
        # Text stays a dictionary, or one long cell in every row would escape the limit.
        texts = {each.path_in_schema for each in chunks if each.physical_type == "BYTE_ARRAY"}
        with whole(_PARQUET):
            table = parquet.ParquetFile(stream, read_dictionary=list(texts)).read().to_pandas()
            schema = parquet.read_schema(stream)
    # Short text that was not stored as categories may be numbers, as in any other table.
    for name in texts & set(table.select_dtypes("category").columns):
        is_short = all(len(level) <= _LONGEST_NUMBER for level in table[name].cat.categories)
        if is_short and not types.is_dictionary(schema.field(name).type):
            table[name] = table[name].astype(object)
    return _from_pandas(source, table)


def read_excel(source: Source) -> Tensor | Frame:
    """One sheet, whose titles, header and index are found as those of a CSV file are."""
    from openpyxl import load_workbook

    with source.path.open("rb") as stream, warnings.catch_warnings(action="ignore"):
        with whole(_EXCEL):
            size = sum(entry.file_size for entry in zipfile.ZipFile(stream).infolist())
        source.check_bytes(size, "its sheets")
        with whole(_EXCEL):
            book = load_workbook(stream, read_only=True, data_only=True)
            filled = [sheet for sheet in book.worksheets if _has_cells(sheet)]
        sheet, text = _chosen_sheet(source, filled), io.StringIO()
        sheet.reset_dimensions()  # which a file may overstate
        writer, rows, width = csv.writer(text, lineterminator="\n"), [], 0
        with whole(_EXCEL):
            for row in sheet.iter_rows(values_only=True):
                rows.append(row)
                width = max(width, len(row))
                if 8 * width * len(rows) > source.options.max_gb * 1e9:
                    break
    source.check_shape((len(rows), width), 8)
    writer.writerows(
        [*row, *[None] * (width - len(row))] if any(row) or 0 in row else () for row in rows
    )
    return parse_table(source, text.getvalue().encode(), None, delimiter=",")


def read_json_lines(source: Source) -> Any:
    """A table if each line is an object; else each line's text, number or array as a row."""
    import pandas as pd

    rows = []
    for number, line in enumerate(read_text(source)[0].split(b"\n"), 1):
        try:
            rows += [json.loads(line)] if line.strip() else []
        except (ValueError, RecursionError) as error:
            raise ValueError(f"line {number} is not a whole JSON value") from error
        if rows and isinstance(rows[0], dict) != isinstance(rows[-1], dict):
            raise ValueError(f"line {number} is of another kind than the lines before it")
    if not rows or not isinstance(rows[0], dict):
        return rows if item_kind(rows) else pd.DataFrame(rows).to_numpy()
    source.check_shape((len(rows), len({key for row in rows for key in row})), 8)
    return _from_pandas(source, pd.json_normalize(rows))


def _from_pandas(source: Source, table: Any) -> Tensor | Frame:
    names = [str(name) for name in table.columns]
    kept = wanted_columns(source, names, range(len(names)))
    return as_result(source, as_frame(table.iloc[:, kept], "the table", source.options.roles))


def _has_cells(sheet: Any) -> bool:
    rows = sheet.iter_rows(max_row=100, max_col=100, values_only=True)
    return any(cell is not None for row in rows for cell in row)


def _chosen_sheet(source: Source, sheets: list[Any]) -> Any:
    by_name = {sheet.title: sheet for sheet in sheets}
    if source.key in by_name or (source.key is None and len(sheets) == 1):
        return by_name[source.key or sheets[0].title]
    if not sheets:
        raise ValueError("its sheets are empty")
    raise ValueError(
        f"it has the sheets {listed(list(by_name))}; pick one as in {source.path}:{sheets[0].title}"
    )
