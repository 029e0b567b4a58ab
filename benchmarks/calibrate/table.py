"""Rates with their intervals, judged against what was expected."""

import math
from dataclasses import dataclass
from statistics import fmean

from scipy.stats import binomtest

from benchmarks.calibrate.studies import Row, Run

__all__ = ["Record", "Records", "judge", "record_of"]

_SIGMAS = 3
_RARE = math.erfc(_SIGMAS / math.sqrt(2)) / 2


@dataclass(frozen=True)
class Record:
    """What is published of one test on one case."""

    test: str
    case: str
    repeats: int
    mean: float
    """The share of rejections, or the mean of what is measured."""
    interval: str
    """Wilson's, at 95%, for a share."""
    warned: float
    """The share of the runs that gave a warning."""
    expected: str
    flag: str


Records = dict[tuple[str, str], Record]
"""By test and case."""


def judge(row: Row, rejections: int, repeats: int) -> str:
    """`"high"` or `"low"` for a rate over three standard errors from its expectation, else `""`."""
    match row.expected:
        case None:
            return ""
        case "level":
            low = high = row.alpha
        case "unwarned":
            low, high = 0.0, row.alpha
        case str(bound) if bound.startswith("<="):
            low, high = 0.0, float(bound[2:])
        case str(bound) if bound.startswith(">="):
            low, high = float(bound[2:]), 1.0
        case reported:
            return _against_reported(rejections / repeats, repeats, float(reported), row)
    if binomtest(rejections, repeats, high, "greater").pvalue < _RARE:
        return "high"
    return "low" if binomtest(rejections, repeats, low, "less").pvalue < _RARE else ""


def record_of(row: Row, runs: list[Run]) -> Record:
    """The summary of some `runs` of a row."""
    outcomes, interval, flag = [run.outcome for run in runs], "", ""
    if all(isinstance(outcome, bool) for outcome in outcomes):
        low, high = binomtest(sum(outcomes), len(runs)).proportion_ci(method="wilson")
        interval, flag = f"{low:.3f}–{high:.3f}", judge(row, sum(outcomes), len(runs))
    if isinstance(row.expected, float):
        expected = f"{row.expected:g} ({row.source})"
    else:
        named = {"level": f"α = {row.alpha:g}", "unwarned": f"≤ {row.alpha:g} without a warning"}
        expected = named.get(row.expected, row.expected or "").replace("<=", "≤").replace(">=", "≥")
    mean, warned = (round(fmean(each), 4) for each in zip(*runs, strict=True))
    return Record(row.test, row.case, len(runs), mean, interval, warned, expected, flag)


def _against_reported(rate: float, repeats: int, reported: float, row: Row) -> str:
    """Both rates have a Monte Carlo error, and the reported one is rounded too."""
    pooled = (rate * repeats + reported * row.source_repeats) / (repeats + row.source_repeats)
    error = math.sqrt(pooled * (1 - pooled) * (1 / repeats + 1 / row.source_repeats))
    if abs(rate - reported) <= _SIGMAS * error + 0.005:
        return ""
    return "high" if rate > reported else "low"
