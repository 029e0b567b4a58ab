"""Which model is best, which cannot be told from it, and why. Tables and pages read this."""

import itertools
import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from torchgof.comparison.entries import DISTANCE, Entry
from torchgof.comparison.scores import Score, simultaneous_pvalues
from torchgof.findings.estimate import Estimate
from torchgof.io.files import printable
from torchgof.report.report import Report
from torchgof.runtime.errors import listed
from torchgof.scorecard.card import ASPECTS, Scorecard

__all__ = ["Standings"]

_MOST_TIMES, _FOR_POWER = 100, 2
_VARIETY = ("coverage", "diversity")


@dataclass(frozen=True, eq=False, kw_only=True)
class Standings:
    """The fields of a `Leaderboard`, and all that follows from them."""

    entries: tuple[Entry, ...] = field(default=(), repr=False)
    """What was measured of each model, in the order that they were given."""
    alpha: float
    """The chance that any gap is called real by mistake."""
    seed: int
    """The seed that repeats this comparison."""
    n_rows: int = 0
    """How many real rows all models were compared with."""
    warnings: tuple[str, ...] = ()
    """Reasons to doubt the comparison."""
    most_rows: float = field(default=math.inf, repr=False)
    """The number of real rows above which the distance leaves some out."""

    @cached_property
    def ranked_by(self) -> str:
        """`"distance"`; or the name of a loss, if more of the models have that."""
        names = [name for each in self.entries for name in each.scores if name not in ASPECTS]
        return max([DISTANCE, *names], key=names.count)

    @cached_property
    def order(self) -> list[Any]:
        """The names of the models that are ranked, best first."""
        return sorted(self._ranked, key=lambda name: self.estimate(name).value)

    @property
    def best(self) -> Any:
        """The name of the model with the smallest distance; `None` if all have failed."""
        return next(iter(self.order), None)

    @property
    def tied(self) -> list[Any]:
        """The best, and those that cannot be told from it. That does not show them to be equal."""
        return [name for name in self._ranked if not self._is_worse(name, self.best)]

    @cached_property
    def ranks(self) -> dict[Any, tuple[int, int]]:
        """For each name, the lowest and the highest rank that the evidence allows; 1 is the best.

        All ranges hold at once, with confidence 1 − α, as in
        [Mogstad et al. (2024)](https://doi.org/10.1093/restud/rdad006).
        """
        return {
            name: (
                1 + sum(self._is_worse(name, other) for other in self.order),
                len(self.order) - sum(self._is_worse(other, name) for other in self.order),
            )
            for name in self.order
        }

    @property
    def reports(self) -> dict[Any, Report]:
        """Each model's own report. For `Runs` it is that of the run with the middle distance."""
        return {each.name: each.report for each in self.entries if each.report is not None}

    @property
    def verdicts(self) -> dict[Any, str]:
        """The verdict of each of `reports`."""
        return {name: each.verdict for name, each in self.reports.items()}

    @property
    def scorecards(self) -> dict[Any, Scorecard]:
        """The scorecard of each model that has one, also with `rank_only`."""
        return {each.name: each.scorecard for each in self.entries if each.scorecard}

    @cached_property
    def errors(self) -> dict[Any, str]:
        """For each model that is not ranked, why."""
        return {
            each.name: each.error or self._why_unranked(each)
            for each in self.entries
            if each.name not in self._ranked
        }

    @property
    def note(self) -> str | None:
        """Why models that have a distance are not ranked by it, if some are not."""
        own = [k for k in self.order if self.ranked_by != DISTANCE in self._ranked[k].scores]
        distances = [f"{self.labels[k]}, {self.estimate(k, DISTANCE)}" for k in own]
        text = f"Not all models can sample, so they are ranked by {self.ranked_by}, which says "
        text += "nothing of any sampler. A distance compares only those that have one: "
        return f"{text}{'; '.join(distances)}." if own else None

    @property
    def alarms(self) -> dict[Any, str]:
        """For each model that copies `train` or is not within `tolerance`, a sentence on that.

        Neither has a say in the ranks, and a model that copies may well come first.
        """
        return {each.name: each.alarm for each in self.entries if each.alarm}

    def estimate(self, name: Hashable, aspect: str | None = None) -> Estimate:
        """A model's distance, the size of an aspect, or a standard metric; over runs, the mean.

        Args:
            name: That of the model.
            aspect: The name of an aspect or a metric; by default what the models are ranked by.
        """
        metrics = self._ranked[name].metrics if name in self._ranked else {}
        return metrics[aspect] if aspect in metrics else self._score(name, aspect).estimate

    def gap(self, a: Hashable, b: Hashable, aspect: str | None = None) -> Estimate:
        """How much further from the data one model is than another.

        Its interval holds for this one question, while `tied` and `ranks` allow for all pairs.

        Args:
            a: The name of one model. The gap is positive if it is the worse one.
            b: The name of the other.
            aspect: One of the scorecard's, `"distance"` or `"loss"`; by default what the models are
                ranked by.
        """
        return self._gap(a, b, aspect).estimate

    @cached_property
    def aspects(self) -> list[str]:
        """Those that all ranked models have, and any loss that they all have too."""
        own = [[k for k in each.scores if k != self.ranked_by] for each in self._ranked.values()]
        return [name for name in (own[0] if own else ()) if all(name in each for each in own)]

    @cached_property
    def differences(self) -> dict[Any, dict[str, str]]:
        """For each other model and each aspect, if it is `"better"` than the best, or `"worse"`.

        Otherwise it is `"tied"`. These claims hold at once, with confidence 1 − α.
        """
        keys = [*itertools.product(self.order[1:], self.aspects)]
        gaps = [self._gap(name, self.best, aspect) for name, aspect in keys]
        found: dict[Any, dict[str, str]] = {name: {} for name in self.order[1:]}
        for (name, aspect), gap, p in zip(
            keys, gaps, simultaneous_pvalues(gaps, self.alpha), strict=True
        ):
            way = "worse" if gap.estimate.value > 0 else "better"
            found[name][aspect] = way if p <= self.alpha else "tied"
        return found

    @cached_property
    def reasons(self) -> dict[Any, str]:
        """For each other model, how it compares with the best, in a few sentences."""
        return {name: self._reason(name) for name in self.order[1:]}

    @cached_property
    def labels(self) -> Mapping[Any, str]:
        """What tables and pages call each model."""
        return {each.name: printable(str(each.name)) for each in self.entries}

    @cached_property
    def _ranked(self) -> dict[Any, Entry]:
        return {each.name: each for each in self.entries if self.ranked_by in each.scores}

    @cached_property
    def _pvalues(self) -> dict[tuple[Any, Any], float]:
        """For each model and each that is ahead of it."""
        pairs = [(a, b) for b, a in itertools.combinations(self.order, 2)]
        pvalues = simultaneous_pvalues([self._gap(*each) for each in pairs], self.alpha)
        return dict(zip(pairs, pvalues, strict=True))

    def _is_worse(self, a: Hashable, b: Hashable) -> bool:
        return self._pvalues.get((a, b), 1.0) <= self.alpha

    def _gap(self, a: Hashable, b: Hashable, aspect: str | None = None) -> Score:
        if aspect == "loss":  # the first that both have
            first, second = (self._scores(each) for each in (a, b))
            shared = (k for k in first if k in second and k not in (DISTANCE, *ASPECTS))
            if (aspect := next(shared, None)) is None:
                raise KeyError(f"{a!r} and {b!r} have no loss in common")
        return self._score(a, aspect).less(self._score(b, aspect), self.alpha)

    def _score(self, name: Hashable, aspect: str | None) -> Score:
        scores = self._scores(name)
        if name in self.errors and aspect not in scores:
            raise KeyError(f"{name!r} is not ranked: {self.errors[name]}")
        if (key := aspect or self.ranked_by) not in scores:
            raise KeyError(f"there is no aspect {aspect!r}; there are {[*scores][1:]}")
        return scores[key]

    def _scores(self, name: Hashable) -> dict[str, Score]:
        if name not in (known := {each.name: each.scores for each in self.entries}):
            raise KeyError(f"there is no model {name!r}; there are {listed([*self._ranked], 12)}")
        return known[name]

    def _why_unranked(self, entry: Entry) -> str:
        own = [k for k in entry.scores if k not in ASPECTS]
        peers = [e for e in self.entries if e is not entry and e.scores.keys() & own]
        names = listed([self.labels[each.name] for each in peers])
        text = f"it has no {self.ranked_by}, but {own[0]} {entry.scores[own[0]].estimate}"
        return text + (f", which compares with {names} alone" if peers else ", as no other has")

    def _reason(self, name: Hashable) -> str:
        own, best, gap = self.labels[name], self.labels[self.best], self.gap(name, self.best)
        text = f"{own} is further from the data than {best}, by {gap}."
        if self.ranked_by != DISTANCE:
            text = f"{own} has a higher loss ({self.ranked_by}) than {best}, by {gap}."
        if not self._is_worse(name, self.best):
            text = f"{own} cannot be told from {best}"
            text += " once all pairs are allowed for" * (gap.low > 0 and len(self.order) > 2)
            text += f": the gap is {gap}{self._what_would_decide(name)}."
        by_way = {
            way: [aspect for aspect, found in self.differences[name].items() if found == way]
            for way in ("worse", "better", "tied")
        }
        if not (by_way["worse"] or by_way["better"]):
            were_tried = bool(by_way["tied"]) and gap.high < math.inf
            return text + " No single aspect tells them apart." * were_tried
        claims = (f"{way} in {_joined(names)}" for way, names in by_way.items() if names)
        text += f" It is {'; '.join(claims)}."
        if self._is_worse(name, self.best) and not by_way["worse"] and self.ranked_by == DISTANCE:
            text += " No one aspect explains the gap: the distance adds up many small differences."
        for gained, lost in itertools.permutations((by_way["better"], by_way["worse"])):
            if "realism" in gained and (variety := [k for k in _VARIETY if k in lost]):
                who = own if gained is by_way["better"] else best
                text += f" That is a trade: {who} gives up {_joined(variety)} for realism."
        return text

    def _what_would_decide(self, name: Hashable) -> str:
        """An interval shrinks with the root of the rows, or of the runs."""
        gap, runs = self.gap(name, self.best), [self._ranked[k].n_runs for k in (name, self.best)]
        if gap.high in (math.inf, gap.low):
            return ", since the rows are too few for an interval" * (gap.high == math.inf)
        # Allowing for all pairs widens it about as the largest of that many normals grows.
        width = (gap.high - gap.low) / 2 * math.sqrt(1 + math.log(len(self._pvalues)) / 2)
        times = max(1.5, _FOR_POWER * (width / max(gap.value, 1e-12)) ** 2)
        if times > _MOST_TIMES:
            return f", which even {_MOST_TIMES} times the rows would hardly decide"
        if self.ranked_by == DISTANCE and times * self.n_rows > self.most_rows:
            return f". To decide it would take over the {self.most_rows:,} rows measured in full"
        rows = float(f"{(times - 1) * self.n_rows:.1g}")
        more = f"about {rows:,.0f} more real rows, and samples in proportion,"
        more += f" with {times:.0f} times the runs," * (max(runs) > 1)
        return f". If it is as large as it seems, {more} would decide"


def _joined(words: list[str]) -> str:
    return " and ".join(filter(None, (", ".join(words[:-1]), words[-1])))
