"""An evaluation of checkpoints as one HTML page that needs no other file."""

import math
from typing import Any

from matplotlib.figure import Figure

from torchgof.checkpoints.ranking import Ranking, all_warnings, short_names, table_cells
from torchgof.report.pages import plots
from torchgof.report.pages.html import figure_uri, fill
from torchgof.report.pages.where import where_values
from torchgof.stat_tests.plots import ACCENT, MUTED

__all__ = ["render"]

_MAX_TICKS, _MAX_LABEL = 25, 28
_MARKS: dict[str, dict[str, Any]] = {
    "best": {"marker": "*", "color": plots.GOOD, "markersize": 14, "label": "best"},
    "tied": {"marker": "o", "color": plots.GOOD, "label": "cannot be told from the best"},
    "worse": {"marker": "s", "color": ACCENT, "markersize": 5, "label": "worse than the best"},
    "not tested": {"marker": "o", "color": plots.INK, "label": "others"},
}


def render(evaluation: Ranking) -> str:
    """The page of `evaluation`: the curve, the table, and where the best checkpoint fails."""
    headings, *cells = table_cells(evaluation)
    best = evaluation.best_row
    names, report = short_names(evaluation), best and best.report
    return fill(
        "evaluation.html",
        "torchgof.checkpoints",
        evaluation=evaluation,
        headings=headings,
        lines=list(zip(evaluation.rows, cells, strict=True)),
        notes=all_warnings(evaluation),
        best=best,
        best_name=best and names[evaluation.rows.index(best)],
        curve=best and figure_uri(_curve_figure(evaluation, names, best.loss_name)),
        **(where_values(report) if report else {}),
    )


def _curve_figure(evaluation: Ranking, names: list[str], symbol: str) -> Figure:
    """The loss of each checkpoint in order, with a gap at each that failed."""
    figure, ax = plots.new_figure((9.4, 3.6))
    rows = evaluation.rows
    values = [row.loss for row in rows]
    plots.draw_band(ax, [row.report.mmd2_interval if row.report else None for row in rows])
    ax.margins(y=0.1)
    ax.plot(values, color=MUTED, linewidth=1)
    for standing, style in _MARKS.items():
        if at := [k for k, row in enumerate(rows) if row.rank and row.standing == standing]:
            ax.plot(at, [values[k] for k in at], linestyle="", **style)
    if failed := [k for k, row in enumerate(rows) if row.error is not None]:
        along_axis: dict[str, Any] = {"transform": ax.get_xaxis_transform(), "clip_on": False}
        ax.plot(failed, [0] * len(failed), "x", color=plots.INK, label="failed", **along_axis)
    finite = [value for value in values if math.isfinite(value)]
    # Logarithmic but for a stretch around zero, since the estimate can be negative.
    linear = 10 ** math.ceil(math.log10(max(1e-3, -min(finite))))
    if max(finite) > 20 * max(linear, min(finite)):
        ax.set_yscale("symlog", linthresh=linear, linscale=0.5)
        ax.set_ylim(min(0.0, *finite) - linear / 2, 2.5 * max(finite))
    ticks = range(0, len(rows), math.ceil(len(rows) / _MAX_TICKS))
    labels = [n if len(n) <= _MAX_LABEL else "…" + n[1 - _MAX_LABEL :] for n in names]
    # The names are the user's text, so neither mathtext nor TeX.
    text: dict[str, Any] = {"parse_math": False, "usetex": False, "fontsize": 8}
    ax.set_xticks(ticks, [labels[k] for k in ticks], rotation=30, ha="right", **text)
    ax.set(ylabel=f"{symbol} (lower is better)", xlim=(-0.5, len(rows) - 0.5))
    ax.yaxis.set_major_formatter("{x:g}")
    plots.add_legend(ax)
    return figure
