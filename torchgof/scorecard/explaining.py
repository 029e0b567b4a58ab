"""Rules for which of several wrong parts is the fault, and which only its echo."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import replace

import torch
from torch import Tensor

from torchgof.findings.finding import Finding, Where
from torchgof.findings.subjects import Relation, Scope
from torchgof.findings.wording import lowered
from torchgof.omnibus.pool import Pool
from torchgof.scorecard.reading import NEGLIGIBLE, Reading

__all__ = [
    "gap",
    "is_local",
    "other_spread",
    "plainest_quantities",
    "unreal_rows",
    "within_a_category",
]

_BESIDE_ANOTHER, _MOST_SAMPLES, _PIXEL_PART, _MOST_CATEGORIES = 0.25, 2.0, 0.3, 24
_DIMMED_BY_BLUR = ("an image's contrast",)


def gap(finding: Finding | None) -> float:
    """Between its two numbers."""
    return abs((finding.real or 0) - (finding.samples or 0)) if finding else 0.0


def is_local(places: list[Where], width: int) -> bool:
    """Whether a few of `width` columns are in all these columns and pairs."""
    count = 0
    while places:
        ((column, _),) = Counter(k for where in places for k in where).most_common(1)
        places, count = [where for where in places if column not in where], count + 1
    return count <= (max(4, width // 3) if width <= 64 else 4)


def plainest_quantities(parts: Iterable[tuple[Reading, int]], has_others: bool) -> list[Finding]:
    """One for each of the kind's own views. Beside a louder fault, it must name a cause."""
    rivals = []
    for reading, k in parts:
        if (finding := reading.finding(k)) is None:
            continue
        # A quantity has its meaning only if it is higher or lower.
        has_moved = (finding.quantity or "").startswith(("the median", "the mean"))
        has_moved &= finding.view != "framing" or gap(finding) >= _PIXEL_PART
        subject, size = reading.subject(k), reading.estimates[k]
        scope = subject.scope if has_moved else Scope.SYMPTOM
        is_cause = scope >= Scope.CAUSE and size.low > _BESIDE_ANOTHER
        is_own = finding.aspect in ("dynamics", "language") and scope > Scope.BROAD
        may_lead = is_cause or is_own or not has_others
        may_follow = is_cause and subject.name not in _DIMMED_BY_BLUR
        rivals.append(
            (min(size.value, 2) * scope + size.value / 100, may_lead, may_follow, finding)
        )
    found: dict[str, Finding] = {}
    for _, may_lead, may_follow, finding in sorted(rivals, key=lambda each: -each[0]):
        if may_follow if found else may_lead:
            found.setdefault(finding.view, finding)
    return list(found.values())


def other_spread(readings: list[Reading], louder: int) -> Finding | None:
    """If the samples as they are, and any levelled ones, agree. `louder` faults raise the bar."""
    are_wrong = all(r.wrong and r.estimates[0].low > louder * _BESIDE_ANOTHER for r in readings)
    agree = len({bool(each.delta[0] > 0) for each in readings}) == 1
    return readings[0].finding(0) if are_wrong and agree else None


def unreal_rows(readings: list[Reading], *, has_others: bool, of_a_few: bool) -> Finding | None:
    """The distance by which all `readings` find the most samples too far from the real rows.

    Args:
        of_a_few: Whether to take what most samples show for the rest of a loud fault.
    """
    if not readings or (of_a_few and readings[0].delta.max() >= _MOST_SAMPLES):
        return None
    least = 1.5 * NEGLIGIBLE * has_others
    for k in readings[0].wrong:
        if all(k in r.wrong and r.delta[k] > 0 and r.estimates[k].low > least for r in readings):
            return readings[0].finding(k)
    return None


def within_a_category(finding: Finding, reading: Reading) -> Finding:
    """A wrong relation for one category, if it is wrong there and not in the other rows."""
    pool = reading.sides[0]
    columns = dict(enumerate(pool.columns or ()))
    pair = [
        k
        for k, c in columns.items()
        if c.where[0] in finding.where and c.role in ("number", "date")
    ]
    states = [
        k
        for k, c in columns.items()
        if c.where[0] not in finding.where and c.role in ("level", "true")
    ]
    if len(pair) != 2:
        return finding

    def within(k: int, state: int) -> Finding | None:
        def values(other: Pool) -> Tensor:
            is_outside = other.points[:, k, None] != state
            return other.with_missing[:, pair].masked_fill(is_outside, torch.nan)

        return Relation(" and ".join(map(pool.label, pair)), values).describe(reading.split)

    states = sorted(states, key=lambda k: -float(pool.points[:, k].mean()))[:_MOST_CATEGORIES]
    inside = {k: within(k, 1) for k in states}
    for k, found in sorted(inside.items(), key=lambda each: -gap(each[1])):
        if found and gap(found) > max(1.3 * gap(finding), 4 * gap(within(k, 0))):
            place = f"{columns[k].name} is {columns[k].state}"
            return replace(
                finding,
                where=(*finding.where, *columns[k].where),
                text=f"Where {place}, {lowered(found.text)}",
                quantity=f"{found.quantity} where {place}",
                real=found.real,
                samples=found.samples,
            )
    return finding
