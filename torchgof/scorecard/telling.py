"""Which parts of a scorecard are told as findings.

A part is told if it is wrong beyond chance, over the whole scorecard, by a size that is not
negligible, and if it stays so once the other faults are taken out.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import torch
from torch import Tensor

from torchgof.engine.neighbours import nearest_others
from torchgof.findings.finding import Finding
from torchgof.omnibus.views import BUILT_IN
from torchgof.scorecard import sentences
from torchgof.scorecard.assessment import FAR_OFF
from torchgof.scorecard.reading import NEGLIGIBLE
from torchgof.scorecard.unmasking import Unmasked
from torchgof.stat_tests.results import Result

__all__ = ["Telling"]

_BESIDE_ANOTHER, _MOST_SAMPLES = 0.2, 2.0
_LONG_LIST, _SHORT_LIST = 12, 4
_LEAD, _NEIGHBOURS, _AXES = 6, 16, 16


@dataclass(frozen=True, eq=False)
class Telling:
    """The findings of one assessment, whose test has rejected."""

    of: Unmasked
    result: Result

    def findings(self) -> tuple[Finding, ...]:
        """By aspect, that with the largest fault first; then what the test alone has seen."""
        groups, tested = [self._conditions], self.result.findings
        # If the test names classes alone, it has found nothing in the other classes.
        if not (self.result.by_class and all(f.aspect == "conditions" and f.where for f in tested)):
            groups += [self._invalid, self._columns, self._relations, self._quantities]
            groups += [self._repeats + self._spread, self._coverage, self._unreal]
        groups = sorted(filter(None, groups), key=lambda each: -max(map(_weight, each)))
        if self._is_wrong_in_time:  # which also moves where rows lie, and that says less
            groups.sort(key=lambda each: each[0].aspect in ("coverage", "diversity"))
        found = [replace(f, pvalue=max(f.pvalue, self.result.pvalue)) for g in groups for f in g]
        return *found, *(each for each in tested if self._adds_to(each, found))

    def row_scores(self, n: int, m: int) -> Tensor | None:
        """As those of a `Result`, but led by the rows of wrong modes and by unreal samples.

        Behind a fault of all rows, which would lead the test's own, levelled neighbours follow.
        """
        of, own = self.of, self.result.row_scores
        is_shared = any(each.aspect in ("texture", "colour") for each in self._quantities)
        is_shared |= bool(self._coverage and of.is_led_astray)
        if self._conditions or not (self._coverage or self._invalid or is_shared):
            return None
        if is_shared or own is None:
            real, samples = of.levelled
            points = torch.cat([real.pool.coordinates, samples.pool.coordinates])[:, :_AXES]
            indices = nearest_others(points, min(_NEIGHBOURS, len(points) // 4))[1]
            around = (indices >= len(real)).double().mean(1)[indices].mean(1)
            own = around.mean().repeat(n + m)
            own[torch.cat([real.positions, n + samples.positions])] = around
        scores = (own := own.cpu().double()).sub(own.mean()) / own.std().clamp(min=1e-9)
        for mode in of.modes:
            scores[torch.cat([mode.real, n + mode.samples])] += _LEAD * (min(mode.ratio, 2) - 1)
        if self._unreal:
            in_the_tail = of.far.subject(int(of.far.delta.chunk(2)[0].argmax()))
            is_far = of.far.split(in_the_tail.values)[1]
            scores[n + of.distinct.positions[: len(is_far)]] += _LEAD / 2 * is_far
        scores[n + of.copies] += _LEAD
        scores[n:] += 0 if of.validity is None else _LEAD * of.validity.rows
        return scores

    @cached_property
    def _conditions(self) -> list[Finding]:
        if "conditions" in self.of.readings:
            return _shortened([*sentences.confusions(self.of.readings["conditions"])], _LONG_LIST)
        return self._worded("response", self.of.lasting("response"))

    @cached_property
    def _invalid(self) -> list[Finding]:
        """A column that has moved leaves the real range too, which is no second fault."""
        if (validity := self.of.validity) is None:
            return []
        columns = self.of.raw["columns"]
        moved = {columns.gauge.wheres[k] for k in columns.wrong}
        is_broad = not self.of.is_local(moved) or self._spread or self._unreal
        found = (
            each
            for each in validity.findings
            if each.where in validity.impossible or not (each.where in moved or is_broad)
        )
        return _shortened(sorted(found, key=_weight, reverse=True), _LONG_LIST)

    @cached_property
    def _columns(self) -> list[Finding]:
        parts, is_table = self.of.lasting("columns"), self.of.is_table
        if not is_table and len(parts) > _SHORT_LIST and (self._spread or self._unreal):
            # The spread of all columns is told once. A column's first feature is its mean.
            parts = [k for k in parts if (own := self.of.raw["columns"].features(k))[0] == min(own)]
        most = _LONG_LIST if is_table or len(parts) <= _LONG_LIST else _SHORT_LIST
        return self._worded("columns", parts, most)

    @cached_property
    def _relations(self) -> list[Finding]:
        if not (parts := self.of.lasting("pairs")):
            return []
        pairs, columns = self.of.raw["pairs"], self.of.raw["columns"]
        wheres, sizes = pairs.gauge.wheres, pairs.estimates
        if not self.of.is_table and (self._spread or self._unreal or self.of.modes):
            # Those move many pairs a little, so a fault of its own has to stand out.
            crowd = sorted(each.value for each in sizes)[len(sizes) * 19 // 20]
            crowd *= not self.of.is_local(wheres[k] for k in pairs.wrong)
            parts = [k for k in parts if sizes[k].low > max(FAR_OFF, 2 * crowd)]
        # The correlation of a column with few values moves with that column's shares.
        smooth = {each.where for each in self.of.ruler.cloud.pool.columns or () if not each.state}
        moved = {columns.gauge.wheres[k]: columns.estimates[k].value for k in columns.wrong}

        def is_its_own(k: int) -> bool:
            part, tied = pairs.parts[wheres[k]], {(column,) for column in wheres[k]} - smooth
            echo = max((moved.get(column, 0.0) for column in tied), default=0.0)
            return part.size.low > echo or abs(part.real - part.samples) > FAR_OFF

        found = self._worded("pairs", [*filter(is_its_own, parts)], 2 * _SHORT_LIST)
        return [sentences.within_a_category(f, pairs) if f.quantity else f for f in found]

    @cached_property
    def _quantities(self) -> list[Finding]:
        of = self.of
        own = (of.raw[name] for name in of.real.pool.kind.views if name in of.raw)
        parts = [(each, k) for each in own if each.gauge.shown for k in of.lasting(each.gauge.name)]
        has_others = bool(of.modes or self._repeats or of.lasting("columns"))
        return sentences.plainest_quantities(parts, has_others)

    @property
    def _is_wrong_in_time(self) -> bool:
        """Whether a view of series, sounds or motion names a fault."""
        return any(f.aspect in ("columns", "relations", "dynamics") for f in self._quantities)

    @cached_property
    def _repeats(self) -> list[Finding]:
        return self._worded("repeats", self.of.raw["repeats"].wrong) if len(self.of.copies) else []

    @cached_property
    def _spread(self) -> list[Finding]:
        """If most columns show it. Samples that stray from the data are spread out for that."""
        if not self.of.lasting("spread"):
            return []
        raw, left = self.of.raw["spread"], self.of.readings["spread"]
        way, least = raw.delta[0].sign(), _BESIDE_ANOTHER * bool(self._quantities or self.of.modes)
        is_left = left.wrong and left.estimates[0].low >= least and way * left.delta[0] > 0
        real, samples = (each.points.std(0) for each in left.sides)
        if self.of.is_of_pixels:
            is_broad = way * (samples.norm() / real.norm()).log() > max(NEGLIGIBLE, 0.75 * least)
        else:
            error = min(map(len, raw.sides)) ** -0.5
            most = (way * (samples / real).log()).nanquantile(0.25, interpolation="lower")
            is_broad = len(real) > 1 and most > (1 + 2 / len(real)) * error
        is_told = is_left and is_broad and not (way > 0 and self._unreal)
        return self._worded("spread", [0]) if is_told else []

    @cached_property
    def _coverage(self) -> list[Finding]:
        """Unreal samples form clusters of their own, which are no modes."""
        modes = [m for m in self.of.modes if m.ratio < 1 or m.lies_apart or not self._unreal]
        found = sorted((each.finding for each in modes), key=_weight, reverse=True)
        if "classes" in self.of.raw:
            return _shortened(found, _LONG_LIST)
        return _shortened(self._as_levelled(found) if self.of.is_led_astray else found, _SHORT_LIST)

    @cached_property
    def _unreal(self) -> list[Finding]:
        of, raw = self.of, self.of.raw.get("neighbours")
        if raw is None or self._is_wrong_in_time or of.break_a_link(of.lasting("pairs")):
            return []
        parts = [k for k in raw.wrong if raw.delta[k] > 0]
        if of.is_of_pixels:
            # Blur draws outliers in, so the levelled samples decide. What is left of blur moves
            # all of them, so only the tail counts, and only if it holds a few.
            tails = of.far.delta.chunk(2)[0]
            is_rest = self._quantities and tails.max() > _MOST_SAMPLES
            parts = [] if is_rest else [*range(len(tails))]
        # A table's column that has been matched may still miss a tight relation.
        least = 2 * (FAR_OFF if of.is_table and of.is_led_astray else NEGLIGIBLE)
        for k in of.far.wrong if parts else ():
            if k in parts and of.far.delta[k] > 0 and of.far.estimates[k].low > least:
                if of.is_led_astray:
                    return self._as_levelled([of.far.finding(k)])
                return self._worded("neighbours", [k])
        return []

    def _as_levelled(self, findings: Iterable[Finding | None]) -> list[Finding]:
        return [replace(f, text=self.of.ruler.as_levelled(f.text)) for f in findings if f]

    def _worded(self, name: str, parts: list[int], most: int = 1) -> list[Finding]:
        """The first parts of a gauge in words, and one finding that stands for the others."""
        if not parts:
            return []
        reading, most = self.of.raw[name], most + (len(parts) == most + 1)
        found = [*filter(None, map(reading.finding, parts[:most]))]
        bare = (
            reading.sized(Finding("", reading.gauge.wheres[k], 1.0, ""), k) for k in parts[most:]
        )
        return found + ([sentences.the_rest(rest)] if (rest := [*bare]) else [])

    def _adds_to(self, finding: Finding, found: list[Finding]) -> bool:
        """Whether a finding of the test is about something that the scorecard does not look at."""
        if not found or finding.view not in (*BUILT_IN, "classes"):
            return True
        named, aspects = {k for each in found for k in each.where}, {f.aspect for f in found}
        is_new = bool(finding.where) and not named.intersection(finding.where)
        if finding.aspect == "conditions":
            return is_new or "conditions" not in aspects
        if finding.view == "text":
            return "the word" in finding.text
        if finding.view == "values":  # no spread or remoteness makes a column's values rarer
            return is_new and not self._repeats and (self.of.is_table or not self._coverage)
        is_explained = aspects & {"coverage", "diversity", "realism"} or finding.view == "links"
        return is_new and not is_explained and self.of.is_local(each.where for each in found)


def _weight(finding: Finding) -> float:
    """A share of invalid samples is not in standard deviations."""
    return finding.size.value * (10 if finding.aspect == "validity" else 1) if finding.size else 0


def _shortened(findings: list[Finding], most: int) -> list[Finding]:
    is_short = len(findings) <= most + 1
    return findings if is_short else [*findings[:most], sentences.the_rest(findings[most:])]
