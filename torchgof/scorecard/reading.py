"""One gauge on two samples: its sizes, and which of its parts are wrong."""

from dataclasses import dataclass, replace
from functools import cached_property

from torch import Tensor

from torchgof.findings.estimate import Estimate
from torchgof.findings.finding import Finding
from torchgof.findings.subjects import Measure, Subject, known
from torchgof.omnibus.pool import Pool
from torchgof.scorecard.gauge import Gauge
from torchgof.scorecard.intervals import Sizes, adjusted_pvalues

__all__ = ["NEGLIGIBLE", "Reading"]

NEGLIGIBLE = 0.05


@dataclass(frozen=True, eq=False)
class Reading:
    """One gauge on the two samples."""

    gauge: Gauge
    delta: Tensor
    """The samples' mean of each feature, less the real one."""
    sizes: Sizes
    sides: tuple[Pool, Pool]
    """The real rows and the samples, as the gauge's subjects take them."""
    alpha: float
    largest: Tensor | None = None
    """In each draw, the largest score of any part of the scorecard."""

    @cached_property
    def estimates(self) -> list[Estimate]:
        return self.sizes.estimates(self.alpha)

    def split(self, measure: Measure) -> tuple[Tensor, Tensor]:
        """See `Split`."""
        return known(measure(self.sides[0])), known(measure(self.sides[1]))

    @cached_property
    def pvalues(self) -> list[float]:
        """Those of the parts, adjusted for the whole scorecard."""
        assert self.largest is not None
        return adjusted_pvalues(self.sizes, self.largest)

    @cached_property
    def wrong(self) -> list[int]:
        """The parts that are off beyond chance, and not negligibly. The largest comes first."""
        sizes = [each.value for each in self.estimates]
        found = (k for k, p in enumerate(self.pvalues) if p <= self.alpha and sizes[k] > NEGLIGIBLE)
        return sorted(found, key=lambda k: -sizes[k])

    def subject(self, part: int) -> Subject:
        """That of the part's feature which differs most."""
        assert self.gauge.subject is not None
        own = Sizes.parts(self.gauge, len(self.delta)) == part
        return self.gauge.subject(int((self.delta.abs() * own).argmax()))

    def finding(self, part: int, *, in_words: bool = True) -> Finding | None:
        """`None` if the rows' own numbers bear no sentence out."""
        subject, gauge = self.subject(part), self.gauge
        found = subject.describe(self.split) if in_words else Finding("", subject.where, 1.0, "")
        size, pvalue = self.estimates[part], self.pvalues[part]
        return found and replace(
            found, view=gauge.name, pvalue=pvalue, aspect=gauge.aspect, size=size
        )
