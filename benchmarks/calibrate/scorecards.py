"""What a study can count of a scorecard. Each is called as a test is."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import torchgof as tg
from torchgof.engine.execution import ExecutionPlan
from torchgof.kinds.prepare import prepare, prepare_beside
from torchgof.report.comparison import Comparison
from torchgof.report.reference import Reference
from torchgof.runtime.seeds import Seed
from torchgof.scorecard.assessment import distance_in
from torchgof.scorecard.gauge import Binned, Gauge
from torchgof.scorecard.intervals import Sizes
from torchgof.scorecard.measuring import Measurement
from torchgof.scorecard.reading import Reading
from torchgof.stat_tests.seeded_run import SeededRun

__all__ = ["Covers", "Distance", "Orders", "Reported", "Unexplained"]


def once(function: Callable[..., Any]) -> Callable[..., Any]:
    """Keeps the result for the latest seed, since several measures of a case take turns."""
    latest: dict[int, Any] = {}

    @functools.wraps(function)
    def kept(*arguments: Any, seed: int) -> Any:
        if seed not in latest:
            latest.clear()
            latest[seed] = function(*arguments, seed=seed)
        return latest[seed]

    return kept


@dataclass(frozen=True)
class Orders:
    """Whether a `score` is larger for the worse of two models."""

    score: str
    alpha = 0.05

    def __call__(self, data: Any, better: Any, worse: Any, *, seed: int) -> bool:
        first, second = _scores(data, better, worse, seed=seed)
        return second[self.score] > first[self.score]


@once
def _scores(data: Any, *models: Any, seed: int) -> list[dict[str, float]]:
    reference, run, found = Reference.of(data), SeededRun(Seed(seed), n_resamples=99), []
    for comparison in (Comparison.of(reference, model, run) for model in models):
        own = {
            "distance": comparison.assessment(None, run).distance.value,
            "mmd2": comparison.mmd(run).mmd2,
        }
        found.append(own | comparison.standard_metrics(run))
    return found


class Reported:
    """The share of the `planted` faults that have a finding with the right aspect and columns."""

    alpha = 0.05

    def __call__(
        self, data: Any, model: Any, *, planted: Any, labels: Any = None, seed: int
    ) -> float:
        findings = _findings(data, model, labels, seed=seed)
        return sum(any(_is_about(each, *fault) for each in findings) for fault in planted) / len(
            planted
        )


class Unexplained:
    """Whether any finding is about none of the `planted` faults."""

    alpha = 0.05

    def __call__(self, data: Any, model: Any, *, planted: Any, seed: int) -> bool:
        findings = _findings(data, model, None, seed=seed)
        return any(not any(_is_about(each, *fault) for fault in planted) for each in findings)


@once
def _findings(data: Any, model: Any, labels: Any, *, seed: int) -> tuple[tg.Finding, ...]:
    test = tg.OmnibusTest(n_resamples=199)
    return tg.criticise(data, model, test=test, labels=labels, seed=seed).findings


def _is_about(finding: tg.Finding, aspect: str, columns: tuple[Any, ...]) -> bool:
    return finding.aspect == aspect and (not columns or bool(set(columns) & set(finding.where)))


class Distance:
    """A report's `distance`."""

    alpha = 0.05

    def __call__(self, data: Any, model: Any, *, seed: int) -> float:
        run = SeededRun(Seed(seed))
        return Comparison.of(Reference.of(data), model, run).assessment(None, run).distance.value


@dataclass(frozen=True)
class Covers:
    """How often the interval of the `"distance"`, or of the `"sizes"`, holds the true value.

    That is what the same ruler gives on very many `fresh` real rows and samples; or zero, if the
    case has none because the model is right.
    """

    what: str
    alpha = 0.05

    def __call__(self, data: Any, model: Any, *, fresh: Any = None, seed: int) -> float:
        pairs = _with_truths(data, model, fresh, seed=seed)[self.what]
        held = [found.low <= truth <= found.high for found, truth in pairs]
        return held[0] if self.what == "distance" else sum(held) / len(held)


@once
def _with_truths(
    data: Any, model: Any, fresh: Any, *, seed: int
) -> dict[str, list[tuple[tg.Estimate, float]]]:
    def measurement(x: Any, y: Any) -> Measurement:
        return Measurement.of(prepare_beside(prepare(x), y, "model"), None, ExecutionPlan(), 0.05)

    def estimates(own: Measurement) -> dict[str, list[tg.Estimate]]:
        readings = [*own.direct(), *own.jointly(), *own.of_modes(levelled=False)]
        joint = [Sizes.total([each.sizes]).estimates(0.05)[0] for each in readings]
        return {"distance": [distance_in(readings, None, 0.05)], "sizes": joint}

    own = measurement(data, model)
    found = estimates(own)
    if fresh is None:
        return {name: [(each, 0.0) for each in found[name]] for name in found}
    many = measurement(*fresh)

    class OnFreshRows(Measurement):
        def read(self, gauges: Sequence[Gauge], sides: Sequence[tuple[Binned, Binned]]) -> Reading:
            def fitted_as(rows: Binned, samples: Binned) -> Binned:
                return replace(rows, pool=replace(rows.pool, fitted_on=samples.pool.fitted_on))

            return many.read(
                gauges, [(fitted_as(many.real, y), fitted_as(many.samples, y)) for _, y in sides]
            )

    truths = estimates(
        OnFreshRows(own.real, own.samples, own.orders, (), own.are_independent, 0.05)
    )
    return {
        k: [(each, truth.value) for each, truth in zip(found[k], truths[k], strict=True)]
        for k in found
    }
