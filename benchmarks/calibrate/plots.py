"""The plots of the evidence page."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from benchmarks.calibrate.studies import Group, Plot
from benchmarks.calibrate.table import Records

__all__ = ["figure_of"]

_MARKERS = "os^"


def figure_of(groups: list[Group], known: Records) -> Figure:
    """A panel for each group. Cases that have words get a line each, and others lie on a curve."""
    in_words = all(isinstance(group.cases, dict) for group in groups)
    columns = 1 if in_words else min(3, len(groups))
    rows = -(-len(groups) // columns)
    lines = sum(len(group.cases) + 4 for group in groups)
    size = (8, 0.21 * lines) if in_words else (3.4 * columns, 3 * rows)
    figure = Figure(figsize=size, layout="constrained")
    for index, group in enumerate(groups):
        assert group.plot is not None
        ax = figure.add_subplot(rows, columns, index + 1)
        (_draw_lines if in_words else _draw_curves)(ax, group, group.plot, known)
        ax.set_title(group.plot.title, fontsize=10)
    if in_words:
        entries = figure.axes[0].get_legend_handles_labels()
        figure.legend(*entries, loc="outside upper right", ncols=3, frameon=False)
    return figure


def _rates(group: Group, test: str, known: Records) -> list[float | None]:
    return [getattr(known.get((test, case)), "mean", None) for case in group.cases]


def _draw_lines(ax: Axes, group: Group, plot: Plot, known: Records) -> None:
    """A line for each case, with a mark for each test. The first test's is the largest."""
    places = range(len(group.cases))
    for index, (test, label) in enumerate(zip(group.tests, plot.curves, strict=True)):
        style = {"markersize": 5 if index else 9, "label": label}
        ax.plot(_rates(group, test, known), places, _MARKERS[index], **style)
    ax.axvline(group.rows[0].alpha, color="grey", linewidth=0.7, linestyle=":")
    ax.set_yticks(places, dict(group.cases).values(), fontsize=9)
    ax.set(xlabel=plot.axis, xlim=(-0.03, 1.03), ylim=(len(places), -1))
    ax.grid(axis="y", color="0.92")


def _draw_curves(ax: Axes, group: Group, plot: Plot, known: Records) -> None:
    """Our rates as curves, and each published one as a ring in the colour of its curve."""
    places = range(len(group.cases))
    for test, label in zip(group.tests, plot.curves, strict=True):
        (curve,) = ax.plot(places, _rates(group, test, known), marker=".", label=label)
        expected = [row.expected for row in group.rows if row.test == test]
        published = [rate if isinstance(rate, float) else None for rate in expected]
        ax.plot(places, published, "o", color=curve.get_color(), fillstyle="none", markersize=9)
    ax.axhline(group.rows[0].alpha, color="grey", linewidth=0.7, linestyle=":")
    ax.set_xticks(places, plot.ticks)
    ax.set(xlabel=plot.axis, ylabel="rejected", ylim=(-0.04, 1.04))
    ax.legend(frameon=False, fontsize=8)
