"""What a view gets to see: rows, with nothing to say which are real."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import torch
from torch import Tensor

from torchgof.engine.execution import ExecutionPlan
from torchgof.engine.geometry import MAIN_AXES, Geometry, Units
from torchgof.engine.neighbours import nearest_others, nearest_rows
from torchgof.engine.tiles import in_blocks, spans
from torchgof.findings.finding import Where
from torchgof.findings.pictures import DateLabel
from torchgof.kinds.base import Kind
from torchgof.kinds.encoding import Coordinate
from torchgof.runtime.order_statistics import mid_ranks, normal_scores, ranks_among, sorted_rows
from torchgof.runtime.seeds import Seed
from torchgof.runtime.threads import computed_once, once

__all__ = ["BATCH_ENTRIES", "FITTED_ROWS", "JITTER", "Pool"]

FITTED_ROWS, BATCH_ENTRIES, JITTER = 4096, 2**18, 1e-3
_KEPT_RANKS, _NEIGHBOURS, _WHITENED_AXES, _NARROW = 2**26, 16, 32, 32
_FEWEST_ROWS = 256

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Pool:
    """Rows in a random order, and what several views compute from them.

    It holds no labels and no way back to them, so whatever a view makes of it keeps the level
    (the Type I error) exact. It is in host memory, since views decide much by the values at hand,
    and each decision would wait for a device. Only sweeps over pairs go to that of the `plan`.
    """

    points: Tensor
    """`(N, d)`: the encoded rows, or their features."""
    columns: Sequence[Coordinate] | None
    """What each column of `points` is; `None` for pixels, which have views of their own."""
    kind: Kind
    plan: ExecutionPlan
    seed: Seed
    measured: Mapping[int, Mapping[str, Any]] = field(default_factory=dict)
    """By the `id` of a view, what it has measured on each row."""
    conditions: Tensor | None = None
    """`(N, k)`: the vector that each row is conditioned on; or `(N,)`, the number of its class."""
    unit: float = 1.0
    """See `Kind.unit`."""
    texts: list[str] | None = None
    classes: Tensor | None = None
    """`(N,)`: for real rows in a scorecard, the number of each one's class."""
    unfilled: Tensor | None = None
    """`points` with NaN for the missing values, if `columns` may lack an indicator of those."""
    fitted_on: "Pool | None" = None
    """The rows that set all maps, ranks and neighbours, if they are not these."""
    condition_names: Sequence[str] | None = None
    n_conditions: int = 0
    """With many draws, n: rows i, i + n, i + 2n and so on share a condition, and one is real."""
    has_dependent_rows: bool = False
    """If so, axes that are fitted here follow the noise of the sample that is worth fewer rows."""
    memo: dict[Any, Any] = field(default_factory=dict, init=False, repr=False)

    def __len__(self) -> int:
        return len(self.points)

    def take(self, positions: Tensor | slice, fitted_on: "Pool | None" = None) -> "Pool":
        """Some of the rows."""

        def taken(values: Any) -> Any:
            if isinstance(values, list) and isinstance(positions, Tensor):
                return [values[k] for k in positions.tolist()]
            return None if values is None else values[positions]

        return replace(
            self,
            points=taken(self.points),
            measured={k: {n: taken(v) for n, v in own.items()} for k, own in self.measured.items()},
            conditions=taken(self.conditions),
            texts=taken(self.texts),
            classes=taken(self.classes),
            unfilled=taken(self.unfilled),
            fitted_on=fitted_on,
        )

    @property
    def width(self) -> int:
        return self.points.shape[1]

    @property
    def has_named_columns(self) -> bool:
        """Whether the user knows the columns, as opposed to pixels and a network's features."""
        return bool(self.columns and self.columns[0].where)

    @property
    def has_units(self) -> bool:
        """Whether each column has a unit of its own."""
        return self.kind.has_units and self.has_named_columns

    def label(self, index: int) -> str:
        """What to call a column in a sentence; nothing, unless the user knows it."""
        if not (self.columns and (column := self.columns[index]).where):
            return ""
        name = f"{column.name} being {column.state}" if column.state else column.name
        return DateLabel(name) if column.role == "date" else name

    def where(self, *indices: int) -> Where:
        """Columns as the user knows them."""
        return tuple(key for k in indices for key in self.columns[k].where) if self.columns else ()

    def axis_label(self, index: int) -> str:
        """What to call one of `coordinates`."""
        return self.label(index) if self.width <= MAIN_AXES else ""

    def condition_label(self, entry: int, *, is_direction: bool = False) -> str:
        """What to call one entry of the vectors of conditions, or one of their main directions."""
        assert self.conditions is not None
        if is_direction:
            return f"main direction {entry + 1} of the condition"
        if self.condition_names:
            return f"condition {self.condition_names[entry]!r}"
        return f"entry {entry} of " * (self.conditions.shape[1] > 1) + "the condition"

    def siblings(self, index: int) -> list[int]:
        """All the columns that stem from the same column of a table as this one."""
        if not self.has_units:
            return [index]
        return [k for k in range(self.width) if self.where(k) == self.where(index)]

    def kept(self, key: Any, compute: Callable[[], T]) -> T:
        """What `compute` gives, once for these rows."""
        return once(self.memo, key, compute)

    def column(self, index: int) -> Tensor:
        """One column of `with_missing`."""
        return self.with_missing[:, index]

    @computed_once
    def with_missing(self) -> Tensor:
        """`points`, with NaN where a table has a missing number."""
        if self.unfilled is not None:
            return self.unfilled
        flags = {c.where: k for k, c in enumerate(self.columns or ()) if c.role == "missing"}
        points = self.points.clone() if flags else self.points
        for k, each in enumerate(self.columns or ()):
            if each.where in flags and not each.state:
                points[:, k].masked_fill_(points[:, flags[each.where]] > 0, math.nan)
        return points

    def ranks(self, columns: slice | list[int] = slice(None)) -> Tensor:
        """`(N, columns)`: each value's place in its column, from 0 to 1; ties share the middle."""
        is_small = self.points.numel() <= _KEPT_RANKS
        return self._all_ranks[columns].T if is_small else self._ranks(columns).T

    def scorer(
        self, measure: Callable[["Pool"], Tensor] | None = None
    ) -> Callable[["Pool"], Tensor]:
        """From any pool to the standardised normal scores, among these rows, of `measure` of it.

        By default those of the columns.
        """

        def scores(pool: Pool) -> Tensor:
            if measure is None:
                return normal_scores(pool.ranks())
            values = measure(pool)
            if pool is self:
                return normal_scores(mid_ranks(values).float())
            return normal_scores(
                ranks_among(sorted_rows(measure(self).T.contiguous()), values).float()
            )

        own = scores(self)
        mean, std = own.mean(0), own.std(0).clamp(min=1e-3)
        own = own.sub_(mean).div_(std)
        return lambda pool: own if pool is self else (scores(pool) - mean) / std

    def mapped(self, function: Callable[[Tensor], Tensor]) -> Tensor:
        """`function` of the `points`, a batch at a time."""
        step = max(_FEWEST_ROWS, BATCH_ENTRIES // self.width)
        return in_blocks(lambda rows: function(self.points[rows]), len(self), step)

    @computed_once
    def geometry(self) -> Geometry:
        if self.fitted_on is not None:
            return self.fitted_on.geometry
        sample = self.points[:FITTED_ROWS]
        if self.columns is None:
            return Geometry(sample, "common", self.seed)
        units: Units = "own" if self.has_units or self.width <= _NARROW else "mixed"
        affordable = max(128, min(512, len(sample) // 2)) * (2 if len(self) > 20_000 else 1)
        return Geometry(sample, units, self.seed, affordable)

    @computed_once
    def components(self) -> Tensor:
        """`(N, r)`: the principal components, each with a variance of one."""
        return self.mapped(self.geometry.components)

    @computed_once
    def coordinates(self) -> Tensor:
        """The standardised rows; or if they are wide, their main components at their own scale."""
        if self.width <= MAIN_AXES:
            return self.mapped(self.geometry.standardised)
        return self.components[:, :MAIN_AXES] * self.geometry.axes[1][:MAIN_AXES]

    @computed_once
    def spaces(self) -> list[Tensor]:
        """`coordinates`, and the whitened rows unless they are alike. Constants have none."""
        if not len(deviations := self.geometry.axes[1]):
            return []
        count = len(deviations) if self.width <= MAIN_AXES else _WHITENED_AXES
        is_round = deviations[0] < 2 * deviations[:count][-1]
        return [self.coordinates, *([] if is_round else [self.components[:, :count]])]

    @computed_once
    def neighbours(self) -> list[tuple[Tensor, Tensor]]:
        """In each of `spaces`, the distances and indices `(N, k)` of the nearest fitted rows."""
        return self.nearest(_NEIGHBOURS)

    def nearest(self, most: int) -> list[tuple[Tensor, Tensor]]:
        """`neighbours`, with at `most` so many for each row."""
        fitted, generator = self.fitted_on or self, self.seed.child("jitter", len(self)).numpy()
        count, found = min(most, len(fitted) - 1), []
        for space, among in zip(self.spaces, fitted.spaces, strict=True):
            # Noise breaks ties at random, where rounding errors might break them by the label.
            noise = torch.from_numpy(generator.standard_normal(space.shape, dtype="float32"))
            space = space + JITTER * noise
            found.append(
                nearest_others(space, count, self.plan)
                if fitted is self
                else nearest_rows(space, among, count, ExecutionPlan())
            )
        return found

    @computed_once
    def _all_ranks(self) -> Tensor:
        parts = spans(self.width, max(1, BATCH_ENTRIES // len(self)))
        return torch.cat(self.plan.shared(self._ranks, parts, "Ranking columns"))

    def _ranks(self, columns: slice | list[int]) -> Tensor:
        if self.fitted_on is None:
            return mid_ranks(self.points[:, columns]).T.float()
        among = self.fitted_on.points[:, columns].T.contiguous()
        return ranks_among(sorted_rows(among), self.points[:, columns]).T.float()
