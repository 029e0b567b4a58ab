"""What a study can count of a scorecard. Each is called as a test is."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import torchgof as tg
from torchgof.engine.execution import ExecutionPlan
from torchgof.kinds.prepare import prepare, prepare_beside
from torchgof.report.comparison import Comparison
from torchgof.report.reference import Reference
from torchgof.runtime.seeds import Seed
from torchgof.scorecard.assessment import Assessment
from torchgof.scorecard.gauge import Binned
from torchgof.stat_tests.seeded_run import SeededRun

__all__ = ["Covers", "Decides", "Distance", "Orders", "Reported", "Unexplained"]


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
        if self.score == "distance":
            return _board(data, better, worse, seed=seed).best == "better"
        first, second = _scores(data, better, worse, seed=seed)
        return second[self.score] > first[self.score]


@dataclass(frozen=True)
class Decides:
    """Whether a leaderboard finds that one model, `"better"` or `"worse"`, alone is the best."""

    name: str
    alpha = 0.05

    def __call__(self, data: Any, better: Any, worse: Any, *, seed: int) -> bool:
        return _board(data, better, worse, seed=seed).tied == [self.name]


@once
def _board(data: Any, better: Any, worse: Any, *, seed: int) -> tg.Leaderboard:
    return tg.compare_models(data, {"worse": worse, "better": better}, rank_only=True, seed=seed)


@once
def _scores(data: Any, *models: Any, seed: int) -> list[dict[str, float]]:
    reference, run = Reference.of(data), SeededRun(Seed(seed), n_resamples=99)
    comparisons = (Comparison.of(reference, model, run) for model in models)
    return [{"mmd2": each.mmd(run).mmd2} | each.standard_metrics(run) for each in comparisons]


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


@dataclass(frozen=True)
class Distance:
    """A report's `distance`, to some `power`."""

    power: int = 1
    alpha = 0.05

    def __call__(self, data: Any, model: Any, *, seed: int) -> float:
        run = SeededRun(Seed(seed))
        return (
            Comparison.of(Reference.of(data), model, run).assessed(run)[0].distance.value
            ** self.power
        )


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
    real, memo = prepare(data), {}

    def assessed(rows: Any) -> Assessment:
        return Assessment.of(prepare_beside(real, rows, "model"), None, ExecutionPlan(), 0.05, memo)

    found = assessed(model).scorecard()
    if fresh is None:
        sizes = [(each.size, 0.0) for each in found.values()]
        return {"distance": [(found.distance, 0.0)], "sizes": sizes}
    x, y = map(assessed, fresh)
    validity = y.validity and replace(y.validity, shares=y.validity.shares - x.validity.shares)
    truth = replace(y, real=_Fresh(**vars(x.samples)), validity=validity).scorecard()
    sizes = [(found[k].size, truth[k].size.value) for k in found if k != "validity"]
    return {"distance": [(found.distance, truth.distance.value)], "sizes": sizes}


class _Fresh(Binned):
    """Real rows that no gauge was fitted on, so that each fold can measure all of them."""

    def only(self, positions: Any) -> Binned:
        return self
