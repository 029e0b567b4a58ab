"""Taking out of two samples the faults that move everything, to see which others are left.

Levelling takes out blur and wrong columns. Near-copies are dropped. Then both samples are thinned
until they have the same shares of the modes.
"""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from torchgof.findings.finding import Where
from torchgof.runtime.seeds import Seed
from torchgof.scorecard.assessment import FAR_OFF, Assessment
from torchgof.scorecard.gauge import Binned
from torchgof.scorecard.gauges.rows import near_copies
from torchgof.scorecard.modes import Mode, class_modes, cluster_modes
from torchgof.scorecard.reading import Reading

__all__ = ["Unmasked"]

_LEFT, _FEW_REPEATS, _FEWEST_ROWS, _MOST_WEIGHT = 0.6, 0.15, 30, 4


@dataclass(frozen=True, eq=False)
class Unmasked(Assessment):
    """An assessment, and the same without its broad faults."""

    @property
    def is_table(self) -> bool:
        return self.real.pool.has_units

    @property
    def is_of_pixels(self) -> bool:
        return self.real.pool.columns is None

    @cached_property
    def is_led_astray(self) -> bool:
        """Whether levelling brings the samples much nearer to the real rows, as it does images."""
        far = self.raw.get("neighbours")
        if self.is_of_pixels or far is None or not any(far.delta[k] > 0 for k in far.wrong):
            return self.is_of_pixels
        return 2 * self._levelled("distances").square < self.raw["distances"].square

    @cached_property
    def copies(self) -> Tensor:
        """The positions of the samples that repeat each other, if there are too many of those."""
        left = self.readings.get("repeats")
        if left is None or not (left.wrong and left.estimates[0].value > _FEW_REPEATS):
            return self.samples.positions[:0]
        own = near_copies(self.samples.pool).float().mean(1)
        return self.samples.positions[: len(own)][own > self._usual_copies]

    @cached_property
    def distinct(self) -> Binned:
        """The samples, with no more near-copies of any than a real row may have."""
        if not len(self.copies):
            return self.samples
        earlier = near_copies(self.samples.pool).tril(-1).float().mean(1)
        earlier[:2] = 0
        return self.samples.take((earlier <= self._usual_copies).nonzero()[:, 0])

    @cached_property
    def modes(self) -> list[Mode]:
        """The classes, or else the clusters, whose shares are wrong."""
        if len(self.distinct) < _FEWEST_ROWS:
            return []
        has_copies = self.distinct is not self.samples
        both = self.ruler.levelled(self.real, self.distinct) if has_copies else self.levelled
        if "classes" in self.raw:
            if self.shows_classes and not has_copies:
                return class_modes(self.raw["classes"], self.raw["classes"], self.real)
            behind = (
                self.read(both, ["classes"])["classes"] if has_copies else self._levelled("classes")
            )
            return class_modes(
                behind if has_copies else self.readings["classes"], behind, self.real
            )
        forms = both if self.is_led_astray else (both[0], self.distinct, both[1])
        found = cluster_modes([self.ruler.beside(self.ruler.cloud, f) for f in forms], self.alpha)
        # A lost correlation empties two corners, which are no modes.
        pairs = self.raw["pairs"].wrong if "pairs" in self.raw else []
        has_corners = pairs and (self.is_table or self.break_a_link(pairs))
        return [each for each in found if each.lies_apart or not has_corners]

    @cached_property
    def far(self) -> Reading:
        """How many of the `distinct` samples lie far from the real rows, once they are levelled."""
        if not (self.modes or len(self.copies)):
            return self._levelled("neighbours")
        both = self.ruler.levelled(self._thinned[0], self.distinct)
        return self.read(both, ["neighbours"])["neighbours"]

    def lasting(self, name: str) -> list[int]:
        """The wrong parts of a gauge that wrong modes and near-copies do not explain."""
        if (raw := self.raw.get(name)) is None or not raw.wrong:
            return []
        # A table's columns are told, whichever modes have moved them.
        sides = (self.real, self.distinct) if self.is_table else self._thinned
        if sides == (self.real, self.samples):
            return raw.wrong
        left = self.read(sides, [name])[name]
        sizes = zip(left.estimates, raw.estimates, strict=True)
        stay = {k for k, (new, old) in enumerate(sizes) if new.value >= _LEFT * old.value}
        return [k for k in raw.wrong if k in stay and left.pvalues[k] <= self.alpha]

    def break_a_link(self, parts: list[int]) -> bool:
        """Whether these pairs are far off, and only a few columns are to blame for any."""
        if not parts:
            return False
        pairs = self.raw["pairs"]
        is_far = self.is_table or pairs.estimates[parts[0]].low > FAR_OFF
        return is_far and self.is_local(pairs.gauge.wheres[k] for k in pairs.wrong)

    def is_local(self, places: Iterable[Where]) -> bool:
        """Whether each of these columns and pairs has one of a few columns."""
        places, count = [*filter(None, places)], 0
        while places:
            ((column, _),) = Counter(k for where in places for k in where).most_common(1)
            places, count = [where for where in places if column not in where], count + 1
        width = len(self.raw["columns"].gauge.wheres) if "columns" in self.raw else 0
        return count <= max(2, min(width // 3, 4))

    @cached_property
    def _thinned(self) -> tuple[Binned, Binned]:
        """The real rows and the `distinct` samples, with the same shares of the wrong modes."""
        sides = self.real, self.distinct
        odds = [torch.ones(len(each)) for each in sides]
        for mode in self.modes:
            if mode.ratio > 1 and len(mode.samples):
                odds[1][torch.isin(sides[1].positions, mode.samples)] = 1 / mode.ratio
            else:
                odds[0][torch.isin(sides[0].positions, mode.real)] = min(mode.ratio, _MOST_WEIGHT)
        generator, found = Seed(0).child("thinning").numpy(), []
        for rows, own in zip(sides, odds, strict=True):
            (kept,) = torch.where(torch.from_numpy(generator.random(len(rows))) < own / own.max())
            found.append(rows.take(kept) if _FEWEST_ROWS < len(kept) < len(rows) else rows)
        return found[0], found[1]

    @cached_property
    def _usual_copies(self) -> Tensor:
        """The share of the real rows that are near-copies of one, for all but the most repeated."""
        return near_copies(self.real.pool).float().mean(1).quantile(0.99)

    def _levelled(self, name: str) -> Reading:
        return self.behind.get(name) or self.read(self.levelled, [name])[name]
