"""Rows at the limits of their precision: rounded to 16 bits on one side, or about to overflow."""

from dataclasses import replace

import torch
from torch import Tensor

from torchgof.io.frames import Frame
from torchgof.io.rounding import half_precision
from torchgof.kinds import Image, Series, Table, Vector, Video
from torchgof.kinds.base import Rows
from torchgof.kinds.ranges import value_range
from torchgof.kinds.table import frame_of

__all__ = ["in_one_rounding", "within_reach"]

_Formats = tuple[torch.dtype | None, ...]
_TIMES_LARGER, _MOST_ERROR = 1e6, 0.25


def in_one_rounding(real: Rows, samples: Rows) -> tuple[Rows, Rows]:
    """Aligned rows, each rounded as far as the other has been; in a table, column by column.

    A real column that rounding would blur is left as it is, since such samples lack its detail.
    """
    if real.items is not None or samples.items is not None:
        return real, samples
    by_column = isinstance(real.content, Frame)
    if "formats" not in real.memo:
        # People do round data to quarters and halves; a model hardly does so with its samples.
        real.memo["formats"] = _formats(real, by_column, (0.25, 0.5, 1))
    formats = real.memo["formats"], _formats(samples, by_column, (1,))
    coarsest = tuple(
        torch.bfloat16 if torch.bfloat16 in pair else pair[0] or pair[1]
        for pair in zip(*formats, strict=True)
    )
    if formats[0] == formats[1]:
        return real, samples
    if coarsest not in real.memo:
        has_columns = isinstance(real.kind, Table | Vector)
        real.memo[coarsest] = _rounded(real, coarsest, by_column, if_harmless=has_columns)
    return real.memo[coarsest], _rounded(samples, coarsest, by_column)


def within_reach(real: Rows, samples: Rows) -> Rows:
    """Images or series of a diverged model, scaled down until their views no longer overflow."""
    if not (isinstance(real.kind, Image | Series | Video) and samples.are_numbers):
        return samples
    peak, own = (max(map(abs, value_range(each.values))) for each in (samples, real))
    if not peak > (limit := _TIMES_LARGER * max(1.0, own)):
        return samples
    peaks = samples.values.abs().amax([*range(1, samples.values.ndim)], keepdim=True)
    return replace(samples, content=samples.values / (peaks / limit).clamp(min=1)).warned(
        f"The samples reach {peak:.2g}, as when a model has diverged. Each was scaled down to at "
        f"most {limit:.2g}, and all numbers are for those."
    )


def _formats(rows: Rows, by_column: bool, usual_steps: tuple[float, ...]) -> _Formats:
    if not by_column:
        return (None if rows.is_typed else half_precision(rows.values, usual_steps=usual_steps),)
    return tuple(
        half_precision(torch.tensor(each.values, device="cpu"), usual_steps=usual_steps)
        if each.kind == "number"
        else None
        for each in frame_of(rows).fields
    )


def _rounded(rows: Rows, formats: _Formats, by_column: bool, if_harmless: bool = False) -> Rows:
    def rounded(values: Tensor, dtype: torch.dtype | None) -> Tensor:
        near = values.to(dtype).to(values.dtype)
        near = torch.where(near.isinf(), values, near)
        if if_harmless:
            near = torch.where(_spread(near - values) > _MOST_ERROR * _spread(values), values, near)
        return near

    names = " and ".join(sorted({str(each).removeprefix("torch.") for each in formats if each}))
    note = f"One side's values are in {names}, so the other's were rounded to that too, where "
    note += "that is fine enough."
    if not by_column:
        content = rows.content if rows.is_typed else rounded(rows.values, formats[0])
        return replace(rows, content=content, notes=(*rows.notes, note))
    fields = (
        replace(each, values=rounded(torch.tensor(each.values, device="cpu"), dtype).numpy())
        for each, dtype in zip(frame_of(rows).fields, formats, strict=True)
    )
    return replace(rows, content=Frame(tuple(fields)), notes=(*rows.notes, note))


def _spread(values: Tensor) -> Tensor:
    return (values - values.double().nanmean(0)).square().nanmean(0).sqrt()
