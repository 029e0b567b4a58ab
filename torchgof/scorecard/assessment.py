"""One model's samples, read by the ruler of the real rows."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

from torch import Tensor

from torchgof.engine.execution import ExecutionPlan
from torchgof.findings.estimate import Estimate
from torchgof.kinds.base import Rows
from torchgof.scorecard.card import ASPECTS, Aspect, Scorecard
from torchgof.scorecard.gauge import Binned
from torchgof.scorecard.gauges.pairs import worst_pairs
from torchgof.scorecard.intervals import Sizes, distance_of
from torchgof.scorecard.reading import Reading, largest_scores
from torchgof.scorecard.ruler import Ruler
from torchgof.scorecard.validity import Validity

__all__ = ["FAR_OFF", "FEWEST_BINS", "Assessment", "aspect_of"]

FAR_OFF, FEWEST_BINS = 0.3, 8
_INVALID = 5.0
"""The squared size that a column counts for in the distance, if all its values are impossible."""


@dataclass(frozen=True, eq=False)
class Assessment:
    """Every gauge's reading. Use it with the CPU as torch's default device."""

    ruler: Ruler
    real: Binned
    samples: Binned
    validity: Validity | None
    alpha: float

    @classmethod
    def of(
        cls,
        sides: Sequence[Rows],
        conditions: Sequence[Tensor] | None,
        plan: ExecutionPlan,
        alpha: float,
        memo: dict[Any, Any],
    ) -> Self:
        """`memo` keeps the ruler for the next model."""
        ruler, samples = Ruler.and_samples(sides, conditions, plan, memo)
        has_columns = ruler.real.pool.has_named_columns
        validity = Validity.of(sides, ruler.real, samples, alpha) if has_columns else None
        return cls(ruler, ruler.real, samples, validity, alpha)

    @cached_property
    def levelled(self) -> tuple[Binned, Binned]:
        """The real rows and the samples after `Kind.levelled`."""
        return self.ruler.levelled(self.real, self.samples)

    @cached_property
    def raw(self) -> dict[str, Reading]:
        """By name, each gauge on the samples as they are."""
        found = self.ruler.read(self.real, self.samples, self.alpha)
        for gauge, real, samples in worst_pairs(self.real, self.samples):
            found[gauge.name] = Reading.of([(gauge, real, samples)], self.alpha)
        if self.real.design_effect or self.samples.design_effect:
            found.pop("repeats", None)  # neighbours in a chain are near-copies by nature
        largest = largest_scores(found.values()) if found else None
        return {name: replace(each, largest=largest) for name, each in found.items()}

    @cached_property
    def behind(self) -> dict[str, Reading]:
        """The same on the `levelled` ones, for the gauges that another aspect's fault moves."""
        names = [name for name, each in self.raw.items() if self.ruler.is_moved(each.gauge)]
        return self.read(self.levelled, names)

    def read(self, sides: tuple[Binned, Binned], names: Sequence[str]) -> dict[str, Reading]:
        """Some of the gauges, on other forms of the two samples."""
        found = self.ruler.read(*sides, self.alpha, names)
        for name in set(names) - set(found):  # the worst pairs, which are no part of the ruler
            found[name] = Reading.of([(self.raw[name].gauge, *sides)], self.alpha)
        return {name: replace(each, largest=self.raw[name].largest) for name, each in found.items()}

    @property
    def has_intervals(self) -> bool:
        """Whether there are enough rows or clusters for any."""
        return min(self.real.count, self.samples.count) >= FEWEST_BINS

    @cached_property
    def readings(self) -> dict[str, Reading]:
        """What is left of each gauge: the smaller of its `raw` reading and that `behind` it."""
        behind = {} if self.levelling_misplaces else dict(self.behind)
        if self.shows_classes:
            behind.pop("classes", None)
        return {
            name: min(raw, behind.get(name, raw), key=lambda each: max(0.0, each.square))
            for name, raw in self.raw.items()
        }

    @cached_property
    def levelling_misplaces(self) -> bool:
        """Whether it takes samples off the real rows, as when a lost mode has moved their mean."""
        raw, behind = self.raw.get("neighbours"), self.behind.get("neighbours")
        return bool(raw and behind and behind.wrong and not raw.wrong)

    @property
    def shows_classes(self) -> bool:
        """Whether samples can be classified as they are. Matching columns may undo wrong shares."""
        far, has_columns = self.raw.get("distances"), self.real.pool.columns is not None
        return self.levelling_misplaces or bool(has_columns and far and far.square < FAR_OFF**2)

    def scorecard(self) -> Scorecard:
        """The sizes of what is left in each aspect, and the distance of the samples as they are."""
        aspects, draws = dict[str, Aspect](), dict[str | None, Tensor]()
        terms = [
            (each.gauge.weight, each.sizes.squares, each.sizes.draws())
            for each in self.raw.values()
            if each.gauge.weight
        ]
        if self.validity is not None:
            shares, noise = self.validity.shares, self.validity.noise
            aspects["validity"], draws["validity"] = self.validity.aspect, shares[-1] - noise[:, -1]
            terms.append(
                (1.0, _INVALID * shares[:-1], _INVALID * (shares.clamp(min=0) + noise)[:, :-1])
            )
        for name in ASPECTS:
            if own := [each for each in self.readings.values() if each.gauge.aspect == name]:
                aspects[name], draws[name] = aspect_of(own, self.alpha)
        distance, draws[None] = distance_of(terms, self.alpha)
        if self.has_intervals:
            return Scorecard(aspects, self.ruler.fingerprint, distance, draws)
        aspects = {name: _without_intervals(each) for name, each in aspects.items()}
        return Scorecard(
            aspects, self.ruler.fingerprint, Estimate(distance.value, -math.inf, math.inf)
        )


def aspect_of(readings: list[Reading], alpha: float) -> tuple[Aspect, Tensor]:
    """The aspect, and draws of its size."""
    counted = [each for each in readings if each.gauge.counts] or readings
    total = Sizes.total([each.sizes for each in counted])
    joint = [each.sizes for each in readings if each.gauge.wheres == ((),)]
    aspect = Aspect(
        total.estimates(alpha)[0],
        min(each.pvalue for each in readings),
        {where: part for each in readings for where, part in each.parts.items()},
        Sizes.total(joint).estimates(alpha)[0] if joint else None,
    )
    return aspect, total.solutions()[:, 0]


def _without_intervals(aspect: Aspect) -> Aspect:
    def opened(size: Estimate) -> Estimate:
        return Estimate(size.value, 0.0, math.inf)

    parts = {k: replace(p, size=opened(p.size), pvalue=1.0) for k, p in aspect.parts.items()}
    return Aspect(opened(aspect.size), 1.0, parts, aspect.rest and opened(aspect.rest))
