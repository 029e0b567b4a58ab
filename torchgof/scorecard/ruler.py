"""The gauges that the real rows alone make, fitted once for any number of models."""

import hashlib
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import replace
from itertools import chain
from operator import call
from typing import Any, Self

import torch
from torch import Tensor

from torchgof.engine.execution import ExecutionPlan
from torchgof.kinds.base import Kind, Rows
from torchgof.omnibus.classes import Classes
from torchgof.omnibus.pool import Pool
from torchgof.omnibus.pooling import measured_in_batches, pooled
from torchgof.omnibus.views import BUILT_IN
from torchgof.runtime.memory import release_freed
from torchgof.runtime.seeds import Seed
from torchgof.runtime.threads import spread
from torchgof.scorecard.gauge import Binned, Gauge
from torchgof.scorecard.gauges import classes, columns, pairs, rows
from torchgof.scorecard.reading import Reading

__all__ = ["Ruler", "fingerprint", "measured_in_full"]

_EDITION = 4
"""Raise it with any change to the gauges, after which stored distances no longer compare."""
_MOST_ENTRIES, _FEWEST_KEPT = 2**24, 10_000
_FOLDS, _FEWEST_FOR_FOLDS, _FITTED_ROWS, _FOLD_ROWS = 3, 60, 2048, 8192
_FEWEST_DISTINCT = 8
_SEED = Seed(0).child("scorecard")


class Ruler:
    """Gauges, each with the real rows that it measures.

    A gauge that fits many numbers, such as clusters, is fitted on one third of the real rows and
    scaled on the next; the last third is measured. The thirds take turns.

    Args:
        labels: The classes that a pool's `classes` or `conditions` number.

    Attributes:
        cloud: The real rows without a table's columns of few values, each of which makes modes.
    """

    def __init__(self, real: Binned, labels: Sequence[Hashable], source: Rows) -> None:
        self.real, self.fingerprint, self._source = real, fingerprint(source), source
        self._labels, pool = labels, real.pool
        self._smooth = _smooth_columns(pool)
        self.cloud = replace(real, pool=self._narrowed(pool))
        views = [BUILT_IN[name] for name in pool.kind.views]
        # Steps that are columns have that gauge, and a second one would count their faults twice.
        views = [each for each in views if each.aspect != "columns" or not pool.has_named_columns]
        has_pairs = bool(of_pairs := [*pairs.pair_gauge(pool)])
        direct = chain(
            columns.column_gauge(pool),
            of_pairs,
            *(rows.quantity_gauge(view, pool) for view in views),
            rows.repeat_gauge(pool),
            classes.share_gauge(labels, real),
            classes.condition_gauge(labels, pool),
        )

        def of_views(fitted: Pool, scaled: Pool) -> Iterator[Gauge]:
            return (gauge for view in views for gauge in rows.joint_gauge(view, fitted, scaled))

        def of_places(fitted: Pool, scaled: Pool) -> Iterator[Gauge]:
            yield from rows.mode_gauge(fitted, scaled)
            yield from rows.realism_gauges(fitted, scaled)
            yield from () if has_pairs else rows.component_gauges(fitted, scaled)

        fits = (
            lambda: [(real, [*direct]), (self.cloud, [*rows.spread_gauge(self.cloud.pool)])],
            lambda: _rotated(real, of_views) + _rotated(self.cloud, of_places),
        )
        self._folds = [*chain(*spread(call, fits))]

    @classmethod
    def and_samples(
        cls,
        sides: Sequence[Rows],
        conditions: Sequence[Tensor] | None,
        plan: ExecutionPlan,
        memo: dict[Any, Any],
    ) -> tuple[Self, Binned]:
        """The ruler of the real rows, which `memo` keeps; and the samples as it takes them."""
        real, given = sides[0], Classes.of(sides)
        # Images of several sizes are cropped to the smallest, so that is part of the ruler.
        crops = tuple(getattr(f[0], "shape", ())[1:] for f in real.kind.forms(sides).values())
        key = cls, fingerprint(real), crops, given and tuple(given.labels)
        if key not in memo:
            own, labels = _binned(sides, 0, conditions, plan), given.labels if given else []
            if real.labels is not None:
                labels = sorted(set(real.labels), key=lambda k: (isinstance(k, str), k))
                places = {label: place for place, label in enumerate(labels)}
                numbers = torch.tensor([places[k] for k in real.labels])[own.positions]
                own = replace(own, pool=replace(own.pool, classes=numbers))
            memo[key] = cls(own, labels, real)
        ruler, samples = memo[key], _binned(sides, 1, conditions, plan)
        return ruler, replace(samples, pool=replace(samples.pool, fitted_on=ruler.real.pool))

    def read(
        self,
        real: Binned,
        samples: Binned,
        alpha: float,
        names: Sequence[str] | None = None,
    ) -> dict[str, Reading]:
        """All gauges, or those with these `names`. `real` may be part or a form of the rows."""
        release_freed(self.real.pool.points, samples.pool.points)
        folds: dict[str, list[tuple[Gauge, Binned, Binned]]] = {}
        for own, gauges in self._folds:
            if not (gauges := [each for each in gauges if names is None or each.name in names]):
                continue
            x, y = own, self.beside(own, samples)
            if real is not self.real:
                x = self.beside(own, real.only(own.positions))
            for gauge in gauges:
                folds.setdefault(gauge.name, []).append((gauge, x, y))
        if "classes" in folds and real is not self.real:
            # A classifier that knows finer detail than the samples have would confuse them.
            x = replace(real, pool=replace(real.pool, fitted_on=None))
            (gauge,) = classes.share_gauge(self._labels, x)
            folds["classes"] = [(gauge, x, self.beside(x, samples))]
        readings = spread(lambda each: Reading.of(each, alpha), folds.values())
        return dict(zip(folds, readings, strict=True))

    def beside(self, real: Binned, rows: Binned) -> Binned:
        """`rows` with the columns of some `real` rows, and fitted as those are."""
        if real is self.real:
            return rows
        if real.pool.width < rows.pool.width:
            rows = replace(rows, pool=self._narrowed(rows.pool))
        most = None if real.pool.fitted_on is None else _FOLDS * _FOLD_ROWS
        return rows.take(slice(most), real.pool.fitted_on or real.pool)

    def levelled(self, real: Binned, samples: Binned) -> tuple[Binned, Binned]:
        """Both after `Kind.levelled`, which leaves a table's columns of few values alone."""
        x, y = (self._narrowed(each.pool).points for each in (real, samples))
        release_freed(x, y)
        first, second = self._leveller.levelled(x, y.to(x))
        return real if first is x else self._with(real, first), self._with(samples, second)

    def is_moved(self, gauge: Gauge) -> bool:
        """Whether `levelled` takes out of `gauge` only what another aspect has measured."""
        if self.real.pool.columns is None:
            return gauge.aspect not in ("texture", "colour")
        is_own = gauge.aspect in ("coverage", "realism", "conditions", "relations")
        return self.real.pool.has_named_columns and is_own and gauge.name != "pairs"

    def as_levelled(self, text: str) -> str:
        """A sentence on `levelled` samples, which says that it is."""
        return f"{text[:-1]}, {self._leveller.levelling}."

    @property
    def _leveller(self) -> Kind:
        """Features are no pixels, whatever the kind."""
        return self.real.pool.kind if self.real.pool.columns is None else Kind()

    def _with(self, rows: Binned, points: Tensor) -> Binned:
        """`rows` with other `points`, which the views of where rows lie measure again."""
        pool, source, measured = rows.pool, self._source, dict(rows.pool.measured)
        if self._smooth:
            points = pool.points.index_copy(1, torch.tensor(self._smooth), points.to(pool.points))
        are_rows = source.are_numbers and source.features is None
        are_rows = are_rows and source.reduced is source.values
        for view in (BUILT_IN[name] for name in pool.kind.views):
            if are_rows and view.aspect in ("realism", "relations"):
                content = points.reshape(-1, *source.values.shape[1:])
                (form,) = pool.kind.forms(
                    [replace(source, content=content, indices=rows.positions)]
                )[str(view.form)]
                measured[id(view)] = measured_in_batches(view, form, pool.unit, ExecutionPlan())
        pool = replace(pool, points=points, measured=measured, fitted_on=self.real.pool)
        return replace(rows, pool=pool)

    def _narrowed(self, pool: Pool) -> Pool:
        if not self._smooth:
            return pool
        kept = [pool.columns[k] for k in self._smooth if pool.columns]
        return replace(pool, points=pool.points[:, self._smooth], columns=kept, unfilled=None)


def fingerprint(real: Rows) -> str:
    """That of the real rows, their kind, classes, conditions and features."""
    if "fingerprint" not in real.memo:
        traits: list[Any] = [_EDITION, type(real.kind).__name__, len(real), real.labels]
        if given := real.conditions:
            traits.append(given.labels or tuple(getattr(given.vectors, "shape", ())))
        if (x := real.on_host.features) is not None:  # they round otherwise on another device
            traits += [x.shape[1], f"{float(x.std()):.2g}", int((x[0] - x[1]).argmax())]
        content = real.fingerprints.tobytes() + repr(traits).encode()
        real.memo["fingerprint"] = hashlib.blake2b(content, digest_size=8).hexdigest()
    return real.memo["fingerprint"]


def measured_in_full(real: Rows) -> int:
    """The most rows of this form that every gauge of means would use."""
    return min(_most_kept(real), _FOLDS * _FOLD_ROWS)


def _most_kept(side: Rows) -> int:
    width = (side.reduced if side.features is None else side.features)[0].numel()
    return max(_FEWEST_KEPT, _MOST_ENTRIES // width)


def _binned(
    sides: Sequence[Rows], which: int, conditions: Sequence[Tensor] | None, plan: ExecutionPlan
) -> Binned:
    """One of the two `sides`, shuffled, and cut short if it is large."""
    side, views = sides[which], [BUILT_IN[name] for name in sides[0].kind.views]
    positions = torch.from_numpy(_SEED.numpy().permutation(len(side))[: _most_kept(side)])
    order = positions + which * len(sides[0])
    pool = pooled(sides, order, views, plan, _SEED, conditions, by_real=True)
    return Binned.of(pool, side, positions)


def _smooth_columns(pool: Pool) -> list[int]:
    """A table's columns with many values; nothing if that is all of them, or none."""
    if not pool.has_units:
        return []
    counts = (len(each.unique()) for each in pool.points[:4096].T)
    kept = [k for k, count in enumerate(counts) if count >= _FEWEST_DISTINCT]
    return kept if len(kept) < pool.width else []


def _rotated(
    real: Binned, make: Callable[[Pool, Pool], Iterator[Gauge]]
) -> list[tuple[Binned, list[Gauge]]]:
    """For each fold the real rows to measure, and the gauges that the others `make`."""
    fold_of_row = real.of_row * _FOLDS // (1 + int(real.of_row.max()))
    thirds = [(fold_of_row == k).nonzero()[:_FOLD_ROWS, 0] for k in range(_FOLDS)]
    if _FOLDS * min(map(len, thirds)) < _FEWEST_FOR_FOLDS or real.count < 2 * _FOLDS:
        return []

    def fold(turn: int) -> tuple[Binned, list[Gauge]]:
        first, second, third = thirds[turn:] + thirds[:turn]
        fitted = real.pool.take(first[:_FITTED_ROWS])
        scaled = real.pool.take(second[:_FITTED_ROWS], fitted)
        return real.take(third, fitted), [*make(fitted, scaled)]

    return spread(fold, range(_FOLDS))
