"""What an evaluation of checkpoints holds, which its page reads."""

import math
import os
from dataclasses import dataclass, field
from itertools import takewhile
from pathlib import Path
from typing import Any, Literal

from torchgof.checkpoints.density_losses import RowLosses
from torchgof.io.files import printable
from torchgof.report.contents import percent_down
from torchgof.report.report import Report
from torchgof.stat_tests.results import FORMAT, RelativeResult

__all__ = ["CheckpointRow", "PathLike", "Ranking", "all_warnings", "short_names", "table_cells"]

PathLike = str | os.PathLike[str]


@dataclass(frozen=True, eq=False, kw_only=True)
class CheckpointRow:
    """One checkpoint. If it has an `error`, all but `path` is `None`."""

    path: PathLike
    """The checkpoint's file."""
    report: Report | None = field(default=None, repr=False)
    """Its own report, whose p-value and verdict take no account of the other checkpoints."""
    error: str | None = None
    """Why the checkpoint could not be loaded or criticised; `None` if it could."""
    discrepancy: float | None = None
    """`report.mmd2`, or the KSD² of a model that cannot sample."""
    losses: RowLosses | None = field(default=None, repr=False)
    """For a model that cannot sample, what it is ranked by."""
    rank: int | None = None
    """1 for the best."""
    decided_by: str | None = None
    """The measure that ranked it behind the best; for the best, the one that ranked it first."""
    adjusted_pvalue: float | None = None
    """`report.pvalue` after Holm's adjustment."""
    verdict: str | None = None
    """As in a report, but from adjusted p-values."""
    relative: RelativeResult | None = field(default=None, repr=False)
    """The test of whether the best is closer to the held-out data than this one is."""
    worse_pvalue: float | None = None
    """The p-value of `relative`, or of the paired test of `losses`, after Holm's adjustment."""
    tied: bool | None = None
    """Whether it is the best or cannot be told from it; `None` if that was not tested."""

    @property
    def loss(self) -> float:
        """The mean of `losses`, or else `discrepancy`; NaN if it has failed."""
        if self.losses is not None:
            return float(self.losses.values.mean())
        return math.nan if self.discrepancy is None else self.discrepancy

    @property
    def loss_name(self) -> str:
        """What `loss` is."""
        if self.losses is not None:
            return self.losses.name
        return "KSD²" if self.report and self.report.mmd2 is None else "MMD²"

    @property
    def standing(self) -> str:
        """How it compares with the best, in a word or two."""
        if self.rank == 1:
            return "best"
        return {True: "tied", False: "worse", None: "not tested"}[self.tied]

    def to_dict(self) -> dict[str, Any]:
        """The row in plain types."""
        return {
            "path": os.fspath(self.path),
            "error": self.error,
            "rank": self.rank,
            "decided_by": self.decided_by,
            "discrepancy": self.discrepancy,
            "loss": self.loss if math.isfinite(self.loss) else None,
            "verdict": self.verdict,
            "adjusted_pvalue": self.adjusted_pvalue,
            "worse_pvalue": self.worse_pvalue,
            "tied": self.tied,
            "report": None if self.report is None else self.report.to_dict(),
        }


@dataclass(frozen=True, eq=False, kw_only=True)
class Ranking:
    """The fields of an `Evaluation`, and its forms as a table and as plain types."""

    rows: tuple[CheckpointRow, ...]
    """One for each path, in natural order."""
    measure: Literal["mmd2", "ksd2"]
    """What `discrepancy` is in each row."""
    alpha: float
    """The level that the adjusted p-values are compared with."""
    seed: int
    """The seed that repeats this evaluation."""
    n_ranking: int
    """How many real rows the reports and the ranking used."""
    n_held_out: int
    """How many others the comparisons with the best used."""
    warnings: tuple[str, ...] = ()
    """Problems with the evaluation as a whole, such as too few resamples for any rejection."""

    @property
    def best_row(self) -> CheckpointRow | None:
        """The row of rank 1; `None` if every checkpoint failed."""
        return next((row for row in self.rows if row.rank == 1), None)

    @property
    def best(self) -> PathLike | None:
        """The path of `best_row`."""
        return None if self.best_row is None else self.best_row.path

    @property
    def tied(self) -> list[PathLike]:
        """The paths of the best and of those that cannot be told from it."""
        return [row.path for row in self.rows if row.tied]

    def to_dict(self) -> dict[str, Any]:
        """The evaluation in plain types, ready for `json.dump`."""
        return {
            "format": FORMAT,
            "best": None if self.best is None else os.fspath(self.best),
            "tied": [os.fspath(path) for path in self.tied],
            "measure": self.measure,
            "alpha": self.alpha,
            "seed": self.seed,
            "n_ranking": self.n_ranking,
            "n_held_out": self.n_held_out,
            "warnings": list(self.warnings),
            "rows": [row.to_dict() for row in self.rows],
        }

    def __str__(self) -> str:
        table = table_cells(self)
        widths = [
            max(len(cells[k]) for cells in table if k < len(cells)) for k in range(len(table[0]))
        ]
        errors = ["", *(printable(row.error or "") for row in self.rows)]
        lines = [
            "  ".join([*map(str.ljust, cells, widths), error and f"error: {error}"]).rstrip()
            for cells, error in zip(table, errors, strict=True)
        ]
        if self.best is not None:
            lines += ["", f"Best: {printable(os.fspath(self.best))}"]
            lines.append(f"Ranked on {self.n_ranking:,} real rows, with seed {self.seed}.")
        if any(row.relative for row in self.rows):
            lines.append(
                f"Compared with the best on {self.n_held_out:,} other rows; "
                "tied means that it could not be told from the best."
            )
        return "\n".join([*lines, *(f"Warning: {note}" for note in all_warnings(self))])


def short_names(ranking: Ranking) -> list[str]:
    """The paths without the folders that all share, each on one printable line."""
    paths = [Path(row.path).parts for row in ranking.rows]
    levels = zip(*(parts[:-1] for parts in paths), strict=False)
    shared = len(list(takewhile(lambda level: len(set(level)) == 1, levels)))
    return [printable(str(Path(*parts[shared:]))) for parts in paths]


def table_cells(ranking: Ranking) -> list[list[str]]:
    """The headings, then the cells of each row; one with an error has only its name."""
    symbol = "MMD²" if ranking.measure == "mmd2" else "KSD²"
    best = ranking.best_row
    size = best.loss_name.capitalize() if best and best.losses else "Misplaced"
    table = [["Checkpoint", "Rank", symbol, size, "p (Holm)", "Verdict", "Against the best"]]
    table[0].append("Decided by")
    for name, row in zip(short_names(ranking), ranking.rows, strict=True):
        table.append([name, *(() if row.report is None else _cells(row, row.report))])
    return table


def _cells(row: CheckpointRow, report: Report) -> list[str]:
    bound = report.tv_lower_bound
    size = f"{row.loss:.4g}" if row.losses else "" if bound is None else f"≥ {percent_down(bound)}"
    # Where the test alone has told it from the best, the comparison's p-value would mislead.
    shown = row.worse_pvalue is not None and row.tied == (row.worse_pvalue > report.test.alpha)
    standing = row.standing + (f" (p = {row.worse_pvalue:.2g})" if shown else "")
    numbers = [str(row.rank), f"{row.discrepancy:.3g}", size, f"{row.adjusted_pvalue:.3g}"]
    return [*numbers, str(row.verdict), standing, row.decided_by or ""]


def all_warnings(ranking: Ranking) -> list[str]:
    """The warnings about the whole, and those about the best checkpoint."""
    report = ranking.best_row and ranking.best_row.report
    return [*ranking.warnings, *(report.warnings if report else ())]
