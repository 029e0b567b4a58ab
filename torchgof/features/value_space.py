"""Rows that are compared by their own values: arrays, and tables of any kind."""

from dataclasses import replace
from functools import cached_property

from torch import Tensor

from torchgof.data.rows import Rows
from torchgof.discrepancies.mmd import pool
from torchgof.features.dominant_column import dominant_columns
from torchgof.features.spaces import Paired, Space, in_one_dtype
from torchgof.features.tables import TableScale
from torchgof.inputs.matching import matched_frame
from torchgof.inputs.rounding import equally_rounded
from torchgof.inputs.samples import flatten_events
from torchgof.stat_tests.seeded_run import SeededRun
from torchgof.views.encoding import Encoding, pooled_encoding
from torchgof.views.sample import Sample

__all__ = ["ArraySpace", "TableSpace"]

_STANDARDISED = "so mmd2 and any margin are on columns standardised by the real data's spreads"


class ArraySpace(Space):
    """Numbers without gaps.

    Args:
        as_table: Whether to bring the columns to one scale, even if they have no names.
        like: Another space, whose scale this one is to share.
    """

    def __init__(self, real: Rows, *, as_table: bool, like: Space | None = None) -> None:
        super().__init__(real)
        points, names, self._as_table = flatten_events(real.values), real.names, as_table
        parts = Encoding.parts_of(real.frame) if real.frame else None
        tabular = as_table or names is not None
        self._side = Sample(real.values, points, names, tabular=tabular, parts=parts)
        scale = TableScale.of(points) if as_table or real.values.ndim == 2 else None
        uneven = scale is not None and names is not None and scale.is_uneven
        self.scale: TableScale | None = scale if uneven or as_table else None
        if isinstance(like, ArraySpace):
            self.scale = like.scale
        self.points, self.is_standardised = self.measured(real, "data"), bool(self.scale)
        if self.scale and not as_table:
            self.notes = (f"The columns' spreads differ more than tenfold, {_STANDARDISED}.",)
        dominant = dominant_columns(names, scale) if scale and not self.scale else None
        self.warnings = (dominant,) if dominant else ()

    def measured(self, rows: Rows, name: str) -> Tensor:
        points = flatten_events(rows.values)
        return self.scale(points) if self.scale else points

    def paired(self, samples: Rows, run: SeededRun) -> Paired:
        x, y = equally_rounded([self.real.values, samples.values])
        points, real = flatten_events(y), self._side
        if x is not self.real.values:
            real = replace(real, rows=x, points=flatten_events(x), _measured={})
        tested = in_one_dtype(real.points, points)
        if self._as_table:  # by both sides, or the level would not be exact
            scale = TableScale.of(pool(*tested))
            tested = scale(tested[0]), scale(tested[1])
        if real.parts and not all(_is_binary(points[:, k]) for k in _flags(real)):
            real = replace(real, parts=None)
        measured = in_one_dtype(self.points, self.measured(samples, "samples"))
        sides = real, Sample(y, points)
        return Paired(sides, tested, measured, self.kernel, self._range_warnings(samples))

    def for_rows(self, rows: Rows) -> Space:
        return self if rows.are_numbers else self._for_gaps

    @cached_property
    def _for_gaps(self) -> Space:
        return TableSpace(self.real)


class TableSpace(Space):
    """A table with categories, dates or gaps."""

    notes = (
        f"The table has categories, dates or gaps, {_STANDARDISED}, with a column of zeros and "
        "ones for each category and for the gaps.",
    )
    is_standardised = True

    def __init__(self, real: Rows, like: Space | None = None) -> None:
        super().__init__(real)
        self.encoding: Encoding = (
            like.encoding
            if isinstance(like, TableSpace)
            else Encoding.of(real.table(), for_others=True)
        )
        self.points = self.measured(real, "data")

    def measured(self, rows: Rows, name: str) -> Tensor:
        frame = rows.frame or matched_frame(rows.values, self.real.table(), name)
        return self.encoding.standardised(self.encoding.numbers(frame))

    def paired(self, samples: Rows, run: SeededRun) -> Paired:
        encoding, (x, y) = pooled_encoding([self.real.table(), samples.table()], run.seed)
        return Paired(
            (Sample.of_table(x, encoding.parts), Sample.of_table(y, encoding.parts)),
            (encoding.standardised(x), encoding.standardised(y)),
            (self.points, self.measured(samples, "samples")),
            self.kernel,
        )


def _flags(side: Sample) -> list[int]:
    return [k for k, part in enumerate(side.parts or ()) if part.is_indicator]


def _is_binary(values: Tensor) -> bool:
    return bool(((values == 0) | (values == 1)).all())
