"""What `compare_models` returns."""

import os
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from torchgof.comparison import tables
from torchgof.comparison.entries import Entry
from torchgof.comparison.standings import Standings
from torchgof.io.files import (
    check_report_path,
    for_console,
    printable,
    save_report,
    write_atomically,
)
from torchgof.report.report import in_a_frame
from torchgof.stat_tests.results import FORMAT

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

__all__ = ["SUFFIXES", "Leaderboard"]

SUFFIXES = (".html", ".json", ".md", ".tex")
_MOST_REASONS = 8


@dataclass(frozen=True, eq=False, kw_only=True)
class Leaderboard(Standings):
    """Which of several models is best, whether the gaps are real, and in what.

    `compare_models` makes it. Print it for a table and the reasons.

    Args:
        entries: What was measured of each model.
        alpha: The level of all claims.
        seed: The seed of the comparison.
        n_rows: The number of real rows.
        warnings: Reasons to doubt the comparison.
        most_rows: The number of real rows above which the distance leaves some out.
    """

    def to_pandas(self) -> "pd.DataFrame":
        """A row for each model, from the best. Each number has its `_low` and `_high` beside it."""
        import pandas as pd

        rows, tied = {}, self.tied
        for rank, name in enumerate(self.order, start=1):
            low, high = self.ranks[name]
            row: dict[str, Any] = {"rank": rank, "rank_low": low, "rank_high": high}
            row["tied"] = name in tied
            for key in (self.ranked_by, *self.aspects, *self._ranked[name].metrics):
                each = self.estimate(name, key)
                row |= {key: each.value, f"{key}_low": each.low, f"{key}_high": each.high}
            rows[name] = row | {"error": None}
        rows |= {name: {"tied": False, "error": error} for name, error in self.errors.items()}
        return pd.DataFrame([*rows.values()], pd.Index([*rows], name="model", tupleize_cols=False))

    def to_markdown(self) -> str:
        """The table with its intervals, and the tied best in bold."""
        return tables.markdown(tables.lines_of(self))

    def to_latex(self) -> str:
        """The same as a `tabular`, which needs the booktabs package."""
        return tables.latex(tables.lines_of(self))

    def to_dict(self) -> dict[str, Any]:
        """The leaderboard in plain types, ready for `json.dump`. Names become strings."""
        models = [
            {
                "name": str(each.name),
                "error": self.errors.get(each.name),
                "ranks": [*self.ranks[each.name]] if each.name in self.ranks else None,
                "n_runs": each.n_runs,
                "scores": {k: score.estimate.to_dict() for k, score in each.scores.items()},
                "metrics": {k: estimate.to_dict() for k, estimate in each.metrics.items()},
                "gap": self.gap(each.name, self.best).to_dict()
                if each.name in self.ranks
                else None,
                "differences": self.differences.get(each.name, {}),
                "reason": self.reasons.get(each.name),
                "ruler": each.scorecard.ruler or None,
                "report": each.report and each.report.to_dict(),
            }
            for each in self.entries
        ]
        return {
            "format": FORMAT,
            "best": None if self.best is None else str(self.best),
            "tied": [*map(str, self.tied)],
            "ranked_by": self.ranked_by,
            "alpha": self.alpha,
            "seed": self.seed,
            "n_rows": self.n_rows,
            "warnings": list(self.warnings),
            "models": models,
        }

    def save(self, path: str | os.PathLike[str], *, examples: bool = True) -> None:
        """Write a self-contained web page, the JSON of `to_dict()`, or the table.

        Args:
            path: The file, whose suffix `.html`, `.json`, `.md` or `.tex` decides which. Its folder
                is made if need be.
            examples: Whether to show real rows and samples, in the page and in quotations.

        Raises:
            ValueError: If the suffix is none of those.
        """
        board = self if examples else self._without_rows()
        table = {".md": self.to_markdown, ".tex": self.to_latex}.get(
            check_report_path(path, SUFFIXES).suffix.lower()
        )
        if table is None:
            save_report(path, board.to_dict, partial(_page, board))
        else:
            write_atomically(Path(path), table())

    def plot(self) -> "Figure":
        """Draw each model's distance; and its realism against its coverage, which shows a trade."""
        from torchgof.comparison.page import overview_figure  # which loads Matplotlib

        return overview_figure(self)

    def __str__(self) -> str:
        lines = [tables.plain(tables.lines_of(self, for_a_paper=False))]
        if self.order:
            others = [self.labels[name] for name in self.tied if name != self.best]
            ties = f", which cannot be told from {len(others)} other{'s' * (len(others) > 1)}"
            lines += ["", f"Best: {self.labels[self.best]}{ties * bool(others)}"]
            reasons = [*self.reasons.values()]
            lines += [f"- {each}" for each in reasons[:_MOST_REASONS]]
            lines += [f"- And {len(reasons) - _MOST_REASONS} more, in `reasons`."] * (
                len(reasons) > _MOST_REASONS
            )
            level = f"{100 * (1 - self.alpha):g}%"
            lines.append(
                f"On {self.n_rows:,} real rows, with {level} intervals and seed {self.seed}."
            )
        lines += filter(None, [self.note])
        lines += [f"{self.labels[k]}: {each}" for k, each in self.alarms.items()]
        lines += [f"Warning: {printable(note)}" for note in self.warnings]
        return for_console("\n".join(lines))

    def _repr_html_(self) -> str:
        return in_a_frame(_page(self))

    def _without_rows(self) -> "Leaderboard":
        def bare(entry: Entry) -> Entry:
            return replace(entry, report=entry.report and entry.report.without_rows(), examples=())

        return replace(self, entries=tuple(map(bare, self.entries)))


def _page(board: Leaderboard) -> str:
    from torchgof.comparison.page import render  # which loads Matplotlib

    return render(board)
