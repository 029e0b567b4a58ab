"""A leaderboard as one HTML page that needs no other file."""

import math
from collections.abc import Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from torchgof.comparison.standings import Standings
from torchgof.comparison.tables import lines_of
from torchgof.findings.estimate import Estimate
from torchgof.report.pages.html import figure_uri, fill
from torchgof.report.pages.plots import GOOD, INK, PLAIN, as_text
from torchgof.report.pages.where import glimpses

__all__ = ["overview_figure", "render"]

_MOST_SHOWN, _MOST_FINDINGS, _MOST_NAMED = 12, 4, 24


def render(board: Standings) -> str:
    """The plots, the table, the reasons, and the first models side by side."""
    entries = {each.name: each for each in board.entries}
    shown = [entries[name] for name in board.order[:_MOST_SHOWN]]
    headings, *lines = lines_of(board)
    return fill(
        "leaderboard.html",
        "torchgof.comparison",
        board=board,
        headings=headings.cells,
        lines=lines,
        figures=[figure_uri(_figure(board, [draw])) for draw in _panels(board)],
        real=glimpses(shown[0].examples[0]) if shown and shown[0].examples else [],
        models=[(each, glimpses(each.examples[1]) if each.examples else []) for each in shown],
        most_findings=_MOST_FINDINGS,
    )


def overview_figure(board: Standings) -> Figure:
    """All panels, side by side."""
    return _figure(board, _panels(board))


def _panels(board: Standings) -> list[Any]:
    has_trade = {"realism", "coverage"} <= set(board.aspects)
    return [_draw_distances, _draw_trade][: bool(board.order) + has_trade]


def _figure(board: Standings, panels: Sequence[Any]) -> Figure:
    height = max(3.2, 0.8 + 0.2 * min(len(board.order), _MOST_NAMED))
    figure = Figure(figsize=(4.8 * max(1, len(panels)), height), layout="constrained")
    for place, draw in enumerate(panels, start=1):
        ax = figure.add_subplot(1, len(panels), place)
        ax.spines[["top", "right"]].set_visible(False)
        draw(ax, board)
    return figure


def _draw_distances(ax: Axes, board: Standings) -> None:
    """In the order that the models were given, which for checkpoints is that of training."""
    names, tied = [each.name for each in board.entries if each.name in board.ranks], board.tied
    for place, name in enumerate(names):
        found, colour = board.estimate(name), GOOD if name in tied else INK
        ax.errorbar(found.value, place, xerr=_arms(found), fmt="o", color=colour, markersize=4)
    places = range(0, len(names), math.ceil(len(names) / _MOST_NAMED))
    ax.set_yticks(places, [as_text(board.labels[names[k]], 24) for k in places], **PLAIN)
    ax.set(xlabel=f"{board.ranked_by}; green is best or tied", ylim=(len(names) - 0.5, -0.5))


def _draw_trade(ax: Axes, board: Standings) -> None:
    tied = board.tied
    for rank, name in enumerate(board.order):
        x, y = (board.estimate(name, aspect) for aspect in ("coverage", "realism"))
        colour = GOOD if name in tied else INK
        ax.errorbar(x.value, y.value, _arms(y), _arms(x), fmt="o", color=colour, markersize=4, lw=1)
        if rank < _MOST_SHOWN:
            style: dict[str, Any] = {"textcoords": "offset points", "fontsize": 8, **PLAIN}
            ax.annotate(as_text(board.labels[name], 20), (x.value, y.value), (4, 4), **style)
    ax.margins(0.15)
    ax.set(xlabel="fault in coverage", ylabel="fault in realism", xlim=(0, None), ylim=(0, None))


def _arms(estimate: Estimate) -> list[list[float]]:
    arms = estimate.value - estimate.low, estimate.high - estimate.value
    return [[max(0.0, each) if math.isfinite(each) else 0.0] for each in arms]
