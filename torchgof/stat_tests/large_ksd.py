"""The default for a density and a sample too large for quadratic time."""

from dataclasses import dataclass

from torchgof.discrepancies.gram import Gram, affordable_partners
from torchgof.io.arrays import ArrayLike
from torchgof.protocol.model import ModelOrSamples
from torchgof.runtime.errors import warn_of
from torchgof.stat_tests.asymptotics import unbalanced_scores
from torchgof.stat_tests.binning import signed_bins
from torchgof.stat_tests.ksd import KSDAggTest
from torchgof.stat_tests.nystrom import default_landmarks
from torchgof.stat_tests.pvalues import Draws
from torchgof.stat_tests.results import AggregatedResult
from torchgof.stat_tests.seeded_run import SeededRun
from torchgof.stein.default_operator import build_operator

__all__ = ["LargeKSDTest"]

_MOST_LANDMARKS = 1000


@dataclass(frozen=True, kw_only=True)
class LargeKSDTest(KSDAggTest):
    """`KSDAggTest` within random groups, which keeps its narrow kernels in linear time.

    One wide kernel is of low rank, so it joins on all pairs, by the Nyström approximation.
    """

    is_near_linear = True

    def run_test(self, data: ArrayLike, model: ModelOrSamples, run: SeededRun) -> AggregatedResult:
        stein, x = build_operator(model, None, self.operator), run.data(data)
        rows, families = run.embed(stein, x), stein.default_families()
        grid = self._by_grid(families, run, shrink=2 * x[0].numel())(stein.points(rows))
        wide = run.by_median(stein.kernel)(stein.points(rows))
        scheme = signed_bins(rows, "wild", run)
        grouped, whole = (
            Gram(rows, stein.layers(kernels, rows), run.plan, bins=scheme.bins)
            for kernels in (grid, wide)
        )
        count = min(_MOST_LANDMARKS, default_landmarks(len(x)))
        landmarks = run.shuffled(len(x), whole.device, "landmarks")[:count]
        sums = grouped.bin_sums(affordable_partners(rows)), whole.nystrom_bin_sums(landmarks)
        parts = [
            Draws(kernels, *scheme.statistics(each), "wild", (len(x),))
            for kernels, each in zip((grid, wide), sums, strict=True)
        ]
        result = self._result(Draws.stack(parts), [*self._weights(families), len(grid) / 2], run)
        if result.reject:
            warn_of(unbalanced_scores(stein, x, rows))
        return result
