"""Series in time."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from torch import Tensor

from torchgof.io.items import item_kind
from torchgof.kinds.base import Kind, Rows
from torchgof.kinds.encoding import Coordinate
from torchgof.runtime.options import check_choice

__all__ = ["Series", "smooth_axes"]

_SHORTEST, _PROBE_ROWS = 12, 256
_ALIKE, _STANDARD_ERRORS, _BEYOND_CHANCE = 0.1, 6, 3.5


@dataclass(frozen=True, kw_only=True)
class Series(Kind):
    """A series in time for each row: `(n, T)` or `(n, T, channels)`; or ragged, with `features`.

    Args:
        axis: The axis of time: 1, or 2 for `(n, channels, T)`. By default 1, unless the values are
            alike along the other axis alone, or that is over four times as long.

    Examples:
        >>> print(tg.criticise(*torch.randn(2, 50, 16, 16), kind="series", seed=0).kind)
        series, with time along axis 1
    """

    axis: int | None = None

    views = ("sequences", "lengths")
    noun, has_pairs = "series", False

    def __post_init__(self) -> None:
        check_choice("axis", self.axis, (None, 1, 2))

    @classmethod
    def recognises(cls, rows: Rows) -> bool:
        if not rows.are_numbers:
            return item_kind(rows.items) == "ragged rows"
        sizes = [size for size in rows.values.shape[1:] if size > 1]
        if rows.names or rows.values.ndim > 3 or max(sizes, default=0) < _SHORTEST:
            return False
        return len(sizes) == 2 or bool(smooth_axes(rows.values))

    def fit(self, rows: Rows) -> Rows:
        if item_kind(rows.items) == "ragged rows":
            if rows.keep == "numbers":
                raise ValueError(
                    f"{rows.name} must hold numbers, in rows of one shape, but holds ragged rows. "
                    "Those need features, a function from a list of rows to a tensor with a row "
                    "for each"
                )
            return replace(rows, kind=self)
        values = rows.numbers()
        if values.ndim not in (2, 3) or (self.axis or 1) >= values.ndim:
            raise ValueError(
                f"{self!r} needs the shape (n, T) or (n, T, channels), but {rows.name} has "
                f"{tuple(values.shape)}"
            )
        smooth, is_long = smooth_axes(values), values.shape[-1] > 4 * values.shape[1]
        axis = self.axis or (smooth[0] if len(smooth) == 1 else 1 + is_long)
        return replace(rows, content=values, kind=Series(axis=axis))

    def align(self, real: Rows, rows: Rows) -> tuple[Rows, Rows]:
        if real.items is not None and rows.items is None:  # features get one form of both
            return real, replace(rows, content=list(_with_time(rows.numbers())))
        is_ragged = item_kind(rows.items) == "ragged rows" and real.keep != "numbers"
        return (real, rows) if is_ragged else super().align(real, rows)

    def coordinates(self, real: Rows) -> list[Coordinate] | None:
        if real.names is not None:
            return super().coordinates(real)
        places = [at if self.axis == 1 else at[::-1] for at in np.ndindex(real.values.shape[1:])]
        names = [
            f"step {step}" + "".join(f" of channel {c}" for c in rest) for step, *rest in places
        ]
        return [Coordinate(name, (k,)) for k, name in enumerate(names)]

    def forms(self, sides: Sequence[Rows]) -> dict[str, list[Any]]:
        if all(side.are_numbers for side in sides):
            series = [side.values.movedim(self.axis or 1, -1) for side in sides]
            return {"series": [each if each.ndim == 3 else each[:, None] for each in series]}
        lengths = [replace(side, content=list(side.content)).values for side in sides]
        return {"lengths": lengths, "rows": lengths}

    def fingerprints(self, rows: Rows) -> np.ndarray:
        return super().fingerprints(rows) if rows.are_numbers else np.empty(0, np.int64)

    def cells(self, rows: Rows) -> dict[str, list[str]] | None:
        return None if rows.are_numbers else {"Length": [str(len(row)) for row in rows.content]}

    def __str__(self) -> str:
        return f"series, with time along axis {self.axis}" if self.axis else "series of any length"


def smooth_axes(rows: Tensor) -> list[int]:
    """The axes along which neighbours are far more correlated, either way, than distant values."""
    rows = rows[:_PROBE_ROWS].cpu().double()
    z = ((rows - rows.mean(0)) / rows.std(0)).nan_to_num(0, 0, 0)
    limit = max(_ALIKE, _STANDARD_ERRORS / z.numel() ** 0.5) * float(z.square().mean())

    def is_smooth(axis: int) -> bool:
        near, far = ((z * z.roll(lag, axis)).mean(0) for lag in (1, z.shape[axis] // 2))
        excess = (near - far).flatten()
        # The columns of an embedding are correlated too, but neighbours no more than by chance.
        error = float(excess[1:].std()) / len(excess) ** 0.5 if z.ndim == 2 else 0.0
        return abs(float(excess.mean())) > max(limit, _BEYOND_CHANCE * error)

    return [axis for axis in range(1, z.ndim) if z.shape[axis] > 3 and is_smooth(axis)]


def _with_time(values: Tensor) -> Tensor:
    return values if values.ndim > 1 else values[:, None]
