"""All gauges that suit two samples, read on them."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Self

import torch
from torch import Tensor

from torchgof.engine.cuts import cut_at_random, cut_dependent
from torchgof.engine.execution import ExecutionPlan
from torchgof.kinds.base import Kind, Rows
from torchgof.omnibus.classes import Classes
from torchgof.omnibus.pool import Pool
from torchgof.omnibus.pooling import pooled
from torchgof.omnibus.views import BUILT_IN
from torchgof.runtime.seeds import Seed
from torchgof.scorecard import classes, columns, rows
from torchgof.scorecard.gauge import Binned, Gauge
from torchgof.scorecard.intervals import Contrast, Sizes, random_signs
from torchgof.scorecard.reading import Reading

__all__ = ["Measurement"]

_BINS, _FOLDS, _FEWEST_FOR_FOLDS = 96, 3, 60
_MOST_ENTRIES, _FEWEST_KEPT, _FITTED_ROWS, _FOLD_ROWS = 2**24, 10_000, 2048, 8192
_FEWEST_DISTINCT = 8
_SEED = Seed(0).child("scorecard")


@dataclass(frozen=True, eq=False)
class Measurement:
    """Two samples, and the rulers that the real rows alone make.

    A gauge that fits many numbers, such as clusters, is fitted on one third of the real rows and
    scaled on the next; the last third is measured. The thirds take turns.
    """

    real: Binned
    samples: Binned
    orders: Sequence[Tensor]
    """For each of the two, where its rows came from."""
    labels: Sequence[Hashable]
    """The classes that the pools' `classes` or `conditions` number."""
    are_independent: bool
    alpha: float

    @classmethod
    def of(
        cls,
        sides: Sequence[Rows],
        conditions: Sequence[Tensor] | None,
        plan: ExecutionPlan,
        alpha: float,
    ) -> Self:
        """The rows are shuffled, cut into bins and moved to the CPU."""
        (real, samples), names = sides, ("data", "samples")
        width = (real.values if real.features is None else real.features)[0].numel()
        most = max(_FEWEST_KEPT, _MOST_ENTRIES // width)
        orders = [
            torch.from_numpy(_SEED.child(k).numpy().permutation(len(s))[:most])
            for k, s in zip(names, sides, strict=True)
        ]
        views, order = (
            [BUILT_IN[name] for name in real.kind.views],
            torch.cat([orders[0], len(real) + orders[1]]),
        )
        pool = pooled(sides, order, views, plan, _SEED, conditions).on_cpu()
        own, theirs = (
            pool.take(each)
            for each in torch.arange(len(order), device="cpu").split([*map(len, orders)])
        )
        labels: Sequence[Hashable] = given.labels if (given := Classes.of(sides)) else ()
        if real.labels is not None:
            labels = sorted(set(real.labels), key=lambda label: (isinstance(label, str), label))
            places = {label: place for place, label in enumerate(labels)}
            own = replace(
                own, classes=torch.tensor([places[k] for k in real.labels], device="cpu")[orders[0]]
            )
        pools = own, replace(theirs, fitted_on=own)
        first, second = (_binned(*each) for each in zip(pools, sides, orders, names, strict=True))
        return cls(
            first, second, orders, labels, not (real.dependence or samples.dependence), alpha
        )

    def direct(self, real: Binned | None = None) -> list[Reading]:
        """The gauges that fit next to nothing, on all the real rows or on some."""
        real, pool = real or self.real, self.real.pool
        return [self.read([gauge], [(real, self.samples)]) for gauge in self._direct_gauges(pool)]

    def of_modes(self, *, levelled: bool) -> list[Reading]:
        """Those of where rows lie; for the samples as they are, or with `Kind.levelled`."""
        real, samples = self.levelled if levelled else self.smooth
        is_new = real is not self.smooth[0]
        gauges = [*classes.share_gauge(self.labels, real.pool)]
        gauges += [] if levelled and not is_new else rows.spread_gauge(real.pool)
        found = [self.read([gauge], [(real, samples)]) for gauge in gauges]
        if self.are_independent and (is_new or not levelled):
            both = (real, samples) if is_new else (self.real, self.samples)
            found += [self.read([gauge], [both]) for gauge in rows.repeat_gauge(both[0].pool)]
        return found + self._rotated(
            self._mode_gauges(real) if is_new else self._mode_folds, samples
        )

    def jointly(self) -> list[Reading]:
        """Each of the kind's own views as a whole."""
        makers = [partial(rows.joint_gauge, BUILT_IN[name]) for name in self.real.pool.kind.views]
        return self._rotated(self._folds(self.real, makers), self.samples)

    @cached_property
    def smooth(self) -> tuple[Binned, Binned]:
        """Both samples without the columns of few values, each of which would make a mode."""
        pool = self.real.pool
        if not (pool.columns and pool.has_units):
            return self.real, self.samples
        kept = [
            k for k in range(pool.width) if len(pool.points[:4096, k].unique()) >= _FEWEST_DISTINCT
        ]
        kept = kept if kept and self.real.pool.classes is None else [*range(pool.width)]
        own = replace(pool, points=pool.points[:, kept], columns=[pool.columns[k] for k in kept])
        theirs = replace(
            self.samples.pool,
            points=self.samples.pool.points[:, kept],
            columns=own.columns,
            fitted_on=own,
        )
        return replace(self.real, pool=own), replace(self.samples, pool=theirs)

    @cached_property
    def levelled(self) -> tuple[Binned, Binned]:
        """The `smooth` ones after `Kind.levelled`."""
        real, samples = self.smooth
        kind = real.pool.kind if real.pool.columns is None else Kind()  # features are no pixels
        x, y = kind.levelled(real.pool.points, samples.pool.points)
        real = real if x is real.pool.points else replace(real, pool=replace(real.pool, points=x))
        return real, replace(samples, pool=replace(samples.pool, points=y, fitted_on=real.pool))

    def as_levelled(self, text: str) -> str:
        """A sentence on the `levelled` rows, which says that it is."""
        pool = self.real.pool
        return f"{text[:-1]}, {(pool.kind if pool.columns is None else Kind).levelling}."

    @cached_property
    def has_pairs(self) -> bool:
        """Whether the pairs of columns are listed."""
        return bool(self._pairs)

    @cached_property
    def _pairs(self) -> list[Gauge]:
        pool = self.real.pool
        return (
            [*columns.relation_gauges(pool)]
            if pool.has_named_columns and pool.kind.has_pairs
            else []
        )

    def _direct_gauges(self, pool: Pool) -> Iterator[Gauge]:
        if pool.has_named_columns:
            yield columns.column_gauge(pool)
        yield from self._pairs
        for name in pool.kind.views:
            yield from rows.quantity_gauge(BUILT_IN[name], pool)
        if pool.conditions is not None and pool.conditions.ndim == 1:
            yield from classes.condition_gauge(self.labels, pool, self.samples.pool)
        else:
            yield from classes.vector_gauge(pool)

    @cached_property
    def _mode_folds(self) -> list[tuple[Binned, list[Gauge]]]:
        return self._mode_gauges(self.smooth[0])

    def _mode_gauges(self, real: Binned) -> list[tuple[Binned, list[Gauge]]]:
        makers = [rows.mode_gauges, rows.realism_gauge, *[rows.shape_gauges] * (not self.has_pairs)]
        return self._folds(real, makers)

    def _folds(
        self, real: Binned, makers: Iterable[Callable[[Pool, Pool], Iterator[Gauge]]]
    ) -> list[tuple[Binned, list[Gauge]]]:
        """For each turn the real rows to measure, and the gauges that the others make."""
        thirds = [
            (real.of_row * _FOLDS // real.count == k).nonzero()[:_FOLD_ROWS, 0]
            for k in range(_FOLDS)
        ]
        if _FOLDS * min(map(len, thirds)) < _FEWEST_FOR_FOLDS or real.count < 2 * _FOLDS:
            return []
        found = []
        for turn in range(_FOLDS):
            first, second, third = thirds[turn:] + thirds[:turn]
            fitted = real.pool.take(first[:_FITTED_ROWS])
            scaled = real.pool.take(second[:_FITTED_ROWS], fitted)
            found.append(
                (
                    real.take(third, fitted),
                    [each for make in makers for each in make(fitted, scaled)],
                )
            )
        return found

    def _rotated(self, folds: list[tuple[Binned, list[Gauge]]], samples: Binned) -> list[Reading]:
        first = torch.arange(min(len(samples.pool), _FOLDS * _FOLD_ROWS), device="cpu")
        by_name: dict[str, list[Any]] = {}
        for real, gauges in folds:
            own = samples.take(first, real.pool.fitted_on)
            for gauge in gauges:
                by_name.setdefault(gauge.name, []).append((gauge, (real, own)))
        return [self.read(*zip(*turns, strict=True)) for turns in by_name.values()]

    def read(self, gauges: Sequence[Gauge], sides: Sequence[tuple[Binned, Binned]]) -> Reading:
        """One gauge, as each turn has fitted it, on that turn's real rows and samples."""
        turns = [
            Contrast.of(g, *both)
            for g, both in zip(gauges, sides, strict=True)
            if g.wheres == gauges[0].wheres
        ]
        contrast = Contrast.of_folds(turns, aligned=gauges[0].wheres != ((),))
        sizes = Sizes.of(contrast, gauges[0], self._signs)
        return Reading(
            gauges[0], contrast.delta, sizes, (sides[0][0].pool, sides[0][1].pool), self.alpha
        )

    @cached_property
    def _signs(self) -> Tensor:
        return random_signs(self.real.count + self.samples.count, self.alpha)


def _binned(pool: Pool, side: Rows, order: Tensor, name: str) -> Binned:
    generator = _SEED.child("bins", name).numpy()
    if side.dependence is None:
        cut = cut_at_random(len(order), _BINS, generator)
        return Binned(pool, torch.from_numpy(cut.of_row), len(cut))
    points = side.values.reshape(len(side), -1) if side.features is None else side.features
    cut = cut_dependent(points, side.dependence, _BINS // 2, generator)
    return Binned(
        pool,
        torch.from_numpy(cut.of_row)[order],
        len(cut),
        cut.inflation,
        len(side) / (cut.effective_size or len(set(side.dependence.groups))),
    )
