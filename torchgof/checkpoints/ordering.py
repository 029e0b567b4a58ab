"""Which checkpoint is better than which, and what decided it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from torchgof.report.report import Report

__all__ = ["Candidate", "ordered"]

_TIMES_THE_EVIDENCE = 10


@dataclass(frozen=True, eq=False)
class Candidate:
    """What a checkpoint is judged by."""

    report: Report
    adjusted_pvalue: float
    loss: float
    """Its `mmd2`; for a model that cannot sample, the loss that stands in for it."""


_Rule = Callable[[Sequence[Candidate]], list[Candidate]]


def ordered(candidates: Sequence[Candidate], measure: str) -> list[tuple[int, str | None]]:
    """The candidates' positions, best first, each with what set it apart from the best.

    The best one has what set it apart from the second.

    Args:
        measure: The name of the candidates' `loss`.
    """
    rules: list[tuple[str, _Rule]] = [("the test", _least_rejected)]
    if candidates and candidates[0].report.mmd2_interval is not None:
        rules += [
            (measure, _within_the_interval),
            ("total variation", _least_misplaced),
            ("the test's evidence", _least_evidence),
        ]
    rules.append((measure, lambda rest: [min(rest, key=lambda each: each.loss)]))

    order: list[Candidate] = []
    reasons: dict[Candidate, str | None] = {}
    while rest := [each for each in candidates if each not in order]:
        for name, rule in rules:
            kept = rule(rest)
            reasons |= {each: name for each in rest if each not in kept and not order}
            rest = kept
        order += rest
    if len(order) > 1:
        reasons[order[0]] = reasons[order[1]]
    return [(candidates.index(each), reasons.get(each)) for each in order]


def _least_rejected(rest: Sequence[Candidate]) -> list[Candidate]:
    """One that passes beats one that is rejected, whether by itself or also after adjustment."""
    counts = [
        each.report.test.reject + (each.adjusted_pvalue <= each.report.test.alpha) for each in rest
    ]
    return [each for each, count in zip(rest, counts, strict=True) if count == min(counts)]


def _within_the_interval(rest: Sequence[Candidate]) -> list[Candidate]:
    intervals = [each.report.mmd2_interval or (0.0, math.inf) for each in rest]
    ceiling = min(high for _, high in intervals)
    return [each for each, (low, _) in zip(rest, intervals, strict=True) if low <= ceiling]


def _least_misplaced(rest: Sequence[Candidate]) -> list[Candidate]:
    """Bounds within about two standard errors of each other count as equal."""
    bounds = [each.report.tv_lower_bound or 0.0 for each in rest]
    ceiling = min(bounds) + 2 / math.sqrt(min(rest[0].report.test.sizes))
    return [each for each, bound in zip(rest, bounds, strict=True) if bound <= ceiling]


def _least_evidence(rest: Sequence[Candidate]) -> list[Candidate]:
    largest = max(each.report.pvalue for each in rest)
    return [each for each in rest if _TIMES_THE_EVIDENCE * each.report.pvalue >= largest]
