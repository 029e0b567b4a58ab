"""What goes into a leaderboard, and what it keeps of each model."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from torchgof.comparison.scores import Score
from torchgof.findings.estimate import Estimate
from torchgof.report.losses import RowLosses
from torchgof.report.report import Report
from torchgof.report.worst_rows import WorstRows
from torchgof.scorecard.card import Scorecard

__all__ = ["DISTANCE", "Entry", "Runs"]

DISTANCE = "distance"


class Runs:
    """Several training runs of one recipe, to stand in the place of a model in `compare_models`.

    The recipe gets the mean of their distances, and the spread between them adds to its error.
    That takes Student's t, so two runs give a wide interval; five give a useful one.

    Args:
        runs: At least two of anything that `criticise` takes as a model.

    Examples:
        >>> recipes = {"shifted": tg.Runs(torch.randn(3, 300, 2) + 2), "right": torch.randn(300, 2)}
        >>> tg.compare_models(torch.randn(300, 2), recipes, rank_only=True).tied
        ['right']
    """

    def __init__(self, runs: Iterable[Any]) -> None:
        if isinstance(runs, str | Mapping) or not isinstance(runs, Iterable):
            raise TypeError(f"Runs takes a list of models, samples or paths; got {runs!r:.60}")
        self.runs = list(runs)
        if len(self.runs) < 2:
            raise ValueError(
                f"Runs needs at least 2 runs, whose spread is the error; got {len(self.runs)}. "
                "Pass a single one as it is"
            )


@dataclass(frozen=True, eq=False, kw_only=True)
class Entry:
    """One model. If it has an `error`, it has no scores."""

    name: Hashable
    error: str | None = None
    scores: dict[str, Score] = field(default_factory=dict)
    """Its distance and each aspect, if it has samples; and then any losses."""
    metrics: dict[str, Estimate] = field(default_factory=dict)
    scorecard: Scorecard = field(default_factory=Scorecard)
    report: Report | None = None
    losses: tuple[RowLosses, ...] = ()
    ksd2: float | None = None
    """For a model that is not sampled."""
    examples: tuple[WorstRows, ...] = ()
    """Real rows and samples, at random."""
    warnings: tuple[str, ...] = ()
    alarm: str = ""
    """Says so if it, or any of its runs, copies or is not within the tolerance."""
    n_samples: int = 0
    n_runs: int = 1
    stopped_early: bool = False
