"""Which parts of a scorecard are told as findings.

A part is told if it is wrong beyond chance, over the whole scorecard, by a size that is not
negligible, and if the faults that have been told before do not explain it.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import torch
from torch import Tensor

from torchgof.engine.neighbours import nearest_others
from torchgof.findings.finding import Finding
from torchgof.omnibus.views import BUILT_IN
from torchgof.runtime.errors import listed
from torchgof.runtime.seeds import Seed
from torchgof.scorecard import explaining
from torchgof.scorecard.measuring import Measurement
from torchgof.scorecard.modes import Mode, class_modes, cluster_modes, confusions
from torchgof.scorecard.reading import Reading
from torchgof.scorecard.validity import NEVER, Validity
from torchgof.stat_tests.results import Result

__all__ = ["Telling"]

_LEFT, _FAR_OFF, _FEW_REPEATS, _LOUD = 0.6, 0.3, 0.15, 1.0
_MOST_LISTED, _SHORT_LIST, _MOST_WORDED = {"columns": 12, "validity": 12}, 4, 32
_OF_IMAGES = ("texture", "colour")


@dataclass(frozen=True, eq=False)
class Telling:
    """The findings of one comparison, whose test has rejected."""

    measurement: Measurement
    readings: list[Reading]
    """Those of the scorecard. Some are from `raw`, and some from `levelled`."""
    raw: list[Reading]
    levelled: list[Reading]
    validity: Validity | None
    result: Result

    def findings(self) -> tuple[Finding, ...]:
        """The largest first, then what the test alone has seen."""
        found, tested = [*self._conditions], self.result.findings
        # If the test names classes alone, it has found nothing in the other classes.
        if not (self.result.by_class and all(f.aspect == "conditions" and f.where for f in tested)):
            found += [
                *self._invalid,
                *self._columns,
                *self._relations,
                *self._quantities,
                *self._repeats,
            ]
            of_rows = self._of_whole_rows([*found, *(mode.finding for mode in self._modes)])
            are_unreal = any(each.aspect == "realism" for each in of_rows)  # and so form clusters
            found += [
                m.finding for m in self._modes if m.ratio < 1 or m.lies_apart or not are_unreal
            ]
            found += of_rows
        found = [replace(each, pvalue=max(each.pvalue, self.result.pvalue)) for each in found]
        found.sort(key=_weight, reverse=True)
        return *_shortened(found), *(each for each in tested if self._adds_to(each, found))

    def row_scores(self, n: int, m: int) -> Tensor | None:
        """The modes that are told lead. Behind a fault of all rows, levelled neighbours follow."""
        is_loud = any(
            f.aspect in _OF_IMAGES and f.size and f.size.low > _LOUD for f in self._quantities
        )
        is_shared = is_loud or not self._is_local
        if self._conditions or not (self._modes or (is_shared and self._quantities)):
            return None
        real, samples = (each.pool for each in self.measurement.levelled)
        first, second = self.measurement.orders
        places, own = torch.cat([first, n + second]), self.result.row_scores
        if is_shared or own is None:
            points = torch.cat([real.coordinates, samples.coordinates])[:, :16]
            indices = nearest_others(points, min(16, len(points) // 4))[1]
            around = (indices >= len(real)).double().mean(1)[indices].mean(1)
        else:
            around = own[places].double()
        around = (around - around.mean()) / around.std().clamp(min=1e-9)
        for mode in self._modes:
            lead = 6 * (min(mode.ratio, 2) - 1)
            around[: len(real)] += lead * mode.real
            around[len(real) :] += 0 if mode.samples is None else lead * mode.samples
        return around.new_zeros(n + m).index_put_((places,), around)

    def _named(self, name: str, readings: Sequence[Reading] | None = None) -> list[Reading]:
        return [
            each
            for each in (self.readings if readings is None else readings)
            if each.gauge.name == name
        ]

    def _parts(self, name: str) -> Iterator[tuple[Reading, int]]:
        """The wrong parts of a gauge, but for those that wrong shares of modes explain."""
        for reading in self._named(name):
            for k in reading.wrong:
                least = _LEFT * reading.estimates[k].value
                thinned = self._named(name, self._thinned)
                if all(k in each.wrong and each.estimates[k].value >= least for each in thinned):
                    yield reading, k

    def _told(self, name: str) -> list[Finding]:
        parts = enumerate(self._parts(name))
        return [*filter(None, (r.finding(k, in_words=n < _MOST_WORDED) for n, (r, k) in parts))]

    @cached_property
    def _modes(self) -> list[Mode]:
        measurement = self.measurement
        for own in self._named("classes"):
            both = self._named("classes", [*self.raw, *self.levelled])
            return class_modes(own, both[both[0].sizes is own.sizes], measurement)
        for reading in self._named("repeats") * bool(self._repeats):
            # Repeats crowd their own clusters and thin all others, so the rest are counted.
            real, samples = reading.split(reading.subject(0).values)
            if len(rest := (samples <= real.max()).nonzero()[:, 0]) < len(samples) / 4:
                return []
            measurement = replace(
                measurement, samples=measurement.samples.take(rest, measurement.real.pool)
            )
        # A lost correlation empties two corners, which are no modes.
        pairs = [each.gauge.wheres[k] for each in self._named("pairs") for k in each.wrong]
        are_corners = pairs and explaining.is_local(pairs, measurement.real.pool.width)
        modes = [mode for mode in cluster_modes(measurement) if mode.lies_apart or not are_corners]
        return [replace(mode, samples=None) for mode in modes] if self._repeats else modes

    @cached_property
    def _thinned(self) -> list[Reading]:
        """The readings against real rows whose modes have the samples' shares."""
        real = self.measurement.real
        if not self._modes or real.pool.has_units:  # a table's columns are told in any case
            return []
        odds = torch.ones(len(real.pool), device="cpu").double()
        for mode in self._modes:
            odds[mode.real] = mode.ratio
        uniforms = torch.from_numpy(Seed(0).child("thinning").numpy().random(len(odds)))
        kept = (uniforms < odds / odds.max()).nonzero()[:, 0]
        found = self.measurement.direct(real.take(kept, real.pool)) if len(kept) > 30 else []
        return [replace(each, largest=self.readings[0].largest) for each in found]

    @cached_property
    def _all_columns(self) -> list[Finding]:
        return self._told("columns")

    @cached_property
    def _columns(self) -> list[Finding]:
        """But for those whose shares are wrong by an invalid value."""
        hard = {
            f.where for f, is_hard in (self.validity.findings if self.validity else ()) if is_hard
        }
        return [
            each for each in self._all_columns if not (each.where in hard and NEVER in each.text)
        ]

    @cached_property
    def _invalid(self) -> list[Finding]:
        """A column that has moved leaves the real range too, which is no second fault."""
        moved, found = {each.where for each in self._columns}, []
        for each, is_hard in self.validity.findings if self.validity else ():
            # The column's own sentence may also say which category has given way.
            claim = each.text.partition(" is ")[2][:-1]
            own = next(
                (f for f in self._all_columns if f.where == each.where and claim in f.text), each
            )
            if is_hard or (each.where not in moved and self._is_local):
                found.append(replace(each, text=own.text, picture=own.picture))
        return found

    @cached_property
    def _relations(self) -> list[Finding]:
        """The correlation of a column with few values moves with that column's shares."""
        pool = self.measurement.smooth[0].pool
        smooth = {each.where for each in pool.columns or () if not each.state}
        tied = {f.where[0] for f in self._columns if pool.has_units and f.where not in smooth}
        found = [
            f
            for f in self._told("pairs")
            if tied.isdisjoint(f.where) or explaining.gap(f) > _FAR_OFF
        ]
        first = [
            explaining.within_a_category(f, *self._named("pairs")) for f in found[:_SHORT_LIST]
        ]
        return first + found[_SHORT_LIST:]

    @cached_property
    def _quantities(self) -> list[Finding]:
        parts = [
            part for name in self.measurement.real.pool.kind.views for part in self._parts(name)
        ]
        has_others = bool(self._modes or self._columns or self._relations or self._repeats)
        return explaining.plainest_quantities(parts, has_others)

    @cached_property
    def _repeats(self) -> list[Finding]:
        for reading in self._named("repeats"):
            if (
                reading.wrong
                and reading.estimates[0].value > _FEW_REPEATS
                and (found := reading.finding(0))
            ):
                is_levelled = any(reading.sizes is each.sizes for each in self.levelled)
                return [self._as_levelled(found) if is_levelled else found]
        return []

    @cached_property
    def _conditions(self) -> list[Finding]:
        of_classes = [
            f for each in self._named("conditions") for f in confusions(each, self.measurement)
        ]
        return of_classes + self._told("response")

    def _of_whole_rows(self, found: list[Finding]) -> list[Finding]:
        """Spread and realism, which most other faults change too."""
        if self._is_local and (self._columns or self._relations):
            return []
        aspects = {each.aspect for each in found}
        is_loud = bool(aspects & {*_OF_IMAGES, "dynamics"})
        widths, distances = (
            self._named(k, [*self.raw, *self.levelled]) for k in ("spread", "neighbours")
        )
        spread = explaining.other_spread(widths, bool(found) + (is_loud or "coverage" in aspects))
        # Blur draws outliers in, so behind it the levelled samples alone decide.
        unreal = explaining.unreal_rows(
            distances[is_loud:], has_others=bool(found), of_a_few=is_loud
        )
        unreal = unreal and (self._as_levelled(unreal) if is_loud else unreal)
        told = [each for each in (spread, unreal) if each and each.aspect not in aspects]
        # Samples that stray from the data are more spread out for that.
        return told[1:] if len(told) > 1 and widths[0].delta[0] > 0 else told

    def _as_levelled(self, finding: Finding) -> Finding:
        return replace(finding, text=self.measurement.as_levelled(finding.text))

    @cached_property
    def _is_local(self) -> bool:
        """Whether what is wrong in columns and pairs lies in a few of them."""
        places = [each.where for each in (*self._columns, *self._relations)]
        return explaining.is_local(places, self.measurement.real.pool.width)

    def _adds_to(self, finding: Finding, found: list[Finding]) -> bool:
        """Whether a finding of the test is about something that the scorecard does not look at."""
        if not found or finding.view not in (*BUILT_IN, "classes"):
            return True
        named = {k for each in found for k in each.where}
        if finding.aspect == "conditions":
            is_alone = not any(each.aspect == "conditions" for each in found)
            return is_alone or bool(finding.where and not named.intersection(finding.where))
        if finding.view == "text":
            return "the word" in finding.text
        is_new = bool(finding.where) and not named.intersection(finding.where)
        is_explained = self._thinned or not self._is_local or finding.view == "links"
        return is_new and not is_explained


def _weight(finding: Finding) -> float:
    """A share of invalid samples is not in standard deviations."""
    return finding.size.value * (10 if finding.aspect == "validity" else 1) if finding.size else 0


def _shortened(findings: list[Finding]) -> Iterator[Finding]:
    """The first few of each aspect, and then one that says how many more there are."""
    counts, seen = Counter(each.aspect for each in findings), Counter[str | None]()
    for each in findings:
        seen[each.aspect] += 1
        is_short = counts[each.aspect] <= _MOST_LISTED.get(each.aspect or "", 2 * _SHORT_LIST)
        if is_short or seen[each.aspect] <= _SHORT_LIST:
            yield each
        elif seen[each.aspect] == _SHORT_LIST + 1:
            rest = [other.where for other in findings if other.aspect == each.aspect][_SHORT_LIST:]
            names = listed([where[0] if len(where) == 1 else where for where in rest])
            text = f"This list is cut short. Under {each.aspect}, {len(rest):,} more are wrong"
            where = tuple(dict.fromkeys(k for where in rest for k in where))
            yield Finding(
                each.view,
                where,
                each.pvalue,
                f"{text}: {names}.",
                aspect=each.aspect,
                size=each.size,
            )
