"""From two samples to a scorecard, a distance, findings, and the rows that show them."""

import hashlib
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import torch
from torch import Tensor

from torchgof.engine.execution import ExecutionPlan
from torchgof.findings.estimate import Estimate
from torchgof.findings.finding import Finding
from torchgof.kinds.base import Rows
from torchgof.runtime.precision import full_precision
from torchgof.scorecard.card import ASPECTS, Aspect, Part, Scorecard
from torchgof.scorecard.intervals import Sizes, adjusted_pvalues, distance_of
from torchgof.scorecard.measuring import Measurement
from torchgof.scorecard.modes import class_offsets, class_shares
from torchgof.scorecard.reading import Reading
from torchgof.scorecard.telling import Telling
from torchgof.scorecard.validity import Validity, validity_of
from torchgof.stat_tests.results import Result

__all__ = ["Assessment", "assess", "distance_in", "ruler_of"]

_FEWEST_BINS = 8
_WEIGHTS = {"realism": 0.5, "conditions": 2.0}
"""In the distance. Too little variety passes for realism, and one gauge alone sees conditions."""


@dataclass(frozen=True, eq=False)
class Assessment:
    """What a report takes from the scorecard."""

    scorecard: Scorecard
    distance: Estimate
    findings: tuple[Finding, ...] = ()
    row_scores: Tensor | None = None
    """As those of a `Result`, if the test's own would be led by a fault that all rows share."""


@torch.no_grad()
@full_precision()
def assess(
    sides: Sequence[Rows],
    conditions: Sequence[Tensor] | None,
    result: Result | None,
    plan: ExecutionPlan,
    alpha: float,
) -> Assessment:
    """The scorecard of the samples; and if the `result` of a test rejects, the findings."""
    measurement = Measurement.of(sides, conditions, plan, alpha)
    pool, validity = measurement.real.pool, None
    if pool.has_named_columns:
        validity = validity_of(sides[0], sides[1], list(pool.columns or ()), alpha)
    raw, levelled = (measurement.of_modes(levelled=each) for each in (False, True))
    others = [*measurement.direct(), *measurement.jointly()]
    # A ruler that the samples can move would favour blur, so the distance has the raw one.
    distance = distance_in([*others, *raw], validity, alpha)
    readings = [*others, *_what_is_left(raw, levelled)]

    by_aspect = {name: [each for each in readings if each.gauge.aspect == name] for name in ASPECTS}
    totals = {name: _total(own) for name, own in by_aspect.items() if own}
    every = [*(each.sizes for each in readings), *totals.values()]
    largest = torch.cat([each.scores[1] for each in every] or [torch.zeros(1, 1)], 1).amax(1)
    readings, raw, levelled = (
        [replace(r, largest=largest) for r in each] for each in (readings, raw, levelled)
    )
    aspects = {"validity": validity.aspect} if validity else {}
    aspects |= {
        name: _aspect(
            [r for r in readings if r.gauge.aspect == name], totals[name], largest, measurement
        )
        for name in totals
    }
    card = Scorecard(aspects, ruler_of(sides[0]))
    if min(measurement.real.count, measurement.samples.count) < _FEWEST_BINS:
        findings = result.findings if result else ()
        return Assessment(_unbounded(card), Estimate(distance.value, -math.inf, math.inf), findings)
    if result is None or not result.reject:
        return Assessment(card, distance)
    telling = Telling(measurement, readings, raw, levelled, validity, result)
    return Assessment(card, distance, telling.findings(), telling.row_scores(*map(len, sides)))


def distance_in(readings: list[Reading], validity: Validity | None, alpha: float) -> Estimate:
    """That of all `readings` that a scorecard counts or lists."""
    if not (counted := [each for each in readings if each.gauge.counts or each.gauge.shown]):
        return Estimate(0.0, 0.0, 0.0)
    weights = [_WEIGHTS.get(each.gauge.aspect, 1.0) for each in counted]
    invalid = (validity.share, validity.error) if validity else (0.0, 0.0)
    return distance_of([each.sizes for each in counted], weights, invalid, alpha)


def ruler_of(real: Rows) -> str:
    """A fingerprint of the real rows, their kind, classes and features."""
    if "ruler" not in real.memo:
        digest = hashlib.blake2b(real.kind.fingerprints(real).tobytes(), digest_size=8)
        # Features round otherwise on another device, so only their size counts.
        features = (
            None
            if real.features is None
            else (real.features.shape[1], f"{float(real.features.std()):.2g}")
        )
        digest.update(
            repr(
                (type(real.kind).__name__, len(real), features, real.labels, bool(real.conditions))
            ).encode()
        )
        real.memo["ruler"] = digest.hexdigest()
    return real.memo["ruler"]


def _what_is_left(raw: list[Reading], levelled: list[Reading]) -> list[Reading]:
    """For each aspect, the readings of the levelled samples if those are far nearer."""

    def size(readings: list[Reading], aspect: str) -> float:
        own = [each for each in readings if each.gauge.aspect == aspect and each.gauge.counts]
        return sum(float(each.sizes.squares.sum()) for each in own) if own else math.inf

    mended = {aspect for aspect in ASPECTS if size(levelled, aspect) < size(raw, aspect) / 2}
    return [each for each in raw if each.gauge.aspect not in mended] + [
        each for each in levelled if each.gauge.aspect in mended
    ]


def _total(readings: list[Reading]) -> Sizes:
    return Sizes.total([each.sizes for each in [r for r in readings if r.gauge.counts] or readings])


def _aspect(
    readings: list[Reading], total: Sizes, largest: Tensor, measurement: Measurement
) -> Aspect:
    parts, pvalue, alpha = {}, adjusted_pvalues(total, largest)[0], measurement.alpha
    for each in readings:
        gauge, pvalues = each.gauge, each.pvalues
        pvalue = min(pvalue, *pvalues)
        values = gauge.shown(*each.sides) if gauge.shown else None
        if gauge.name == "classes":
            values = [("share", *both) for both in class_shares(each, measurement)]
        elif gauge.name == "conditions":
            values = class_offsets(each, measurement)
        for where, size, p, shown in zip(
            gauge.wheres, each.estimates, pvalues, values or (), strict=False
        ):
            parts[where] = Part(size, p, *shown)
    joint = [each.sizes for each in readings if each.gauge.wheres == ((),)]
    return Aspect(
        total.estimates(alpha)[0],
        pvalue,
        parts,
        Sizes.total(joint).estimates(alpha)[0] if joint else None,
    )


def _unbounded(card: Scorecard) -> Scorecard:
    """With no claim of an interval or a p-value."""

    def opened(each: Aspect | Part) -> Any:
        return replace(each, size=Estimate(each.size.value, 0.0, math.inf), pvalue=1.0)

    def aspect(each: Aspect) -> Aspect:
        return replace(
            opened(each), parts={where: opened(part) for where, part in each.parts.items()}
        )

    return replace(card, aspects={name: aspect(each) for name, each in card.items()})
