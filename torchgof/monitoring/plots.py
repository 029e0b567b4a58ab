"""The figure behind `Monitor.plot`."""

import math
from collections.abc import Sequence

from matplotlib import pyplot
from matplotlib.figure import Figure

from torchgof.monitoring.history import Check
from torchgof.report.pages.plots import INK, MODEL, draw_band

__all__ = ["history_figure"]


def history_figure(history: Sequence[Check]) -> Figure:
    """A new pyplot figure, with gaps at the checks that failed."""
    figure, (above, below) = pyplot.subplots(2, sharex=True, figsize=(7, 4.6), layout="constrained")
    steps = [check.step for check in history]
    draw_band(above, [check.mmd2_interval for check in history], steps)
    for ax, name, colour in ((above, "mmd2", MODEL), (below, "tv_lower_bound", INK)):
        values = (getattr(check, name) for check in history)
        ax.plot(steps, [math.nan if each is None else each for each in values], ".-", color=colour)
        ax.spines[["top", "right"]].set_visible(False)
    above.set_ylabel("MMD², with its interval")
    below.set(xlabel="step", ylabel="misplaced, at least", ylim=(0, 1))
    return figure
