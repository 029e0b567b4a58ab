"""A check with samples of what a Stein test cannot see: modes that lie apart."""

import torch
from torch import Tensor

from torchgof.engine.clustering import Tree, lies_apart
from torchgof.engine.geometry import MAIN_AXES, Geometry
from torchgof.findings.wording import percent
from torchgof.protocol.model import Model
from torchgof.runtime.errors import warn_of
from torchgof.stat_tests.pvalues import fisher_pvalue
from torchgof.stat_tests.replicates import draw_replicates
from torchgof.stat_tests.seeded_run import SeededRun

__all__ = ["warn_of_modes"]

_MOST_ROWS, _ALPHA = 2000, 0.01
_FEWEST_ROWS = 5


def warn_of_modes(x: Tensor, model: Model, run: SeededRun) -> None:
    """Warn if the data `x` and the model's samples give other weights to separate clusters."""
    if any(run.dependence):
        return
    x = x[run.shuffled(len(x), x.device, "modes")[:_MOST_ROWS]]
    y = run.plan.ranks.adopt(draw_replicates(model, 2, run.seed.child("modes"), x).flatten(0, 1))
    order, seed = (
        run.shuffled(len(x) + len(y), torch.device("cpu"), "modes"),
        run.seed.child("modes"),
    )
    rows = torch.cat([x, y]).reshape(len(order), -1).cpu()[order]
    geometry = Geometry(rows, "own", seed)
    points = geometry.standardised(rows)
    points = points if points.shape[1] <= MAIN_AXES else points @ geometry.axes[0][:, :MAIN_AXES]
    regions = Tree.of(points, seed).inside(points) > 0
    counts = [
        (int(inside[order < len(x)].sum()), int(inside[order >= len(x)].sum()))
        for inside in regions
        if _FEWEST_ROWS <= inside.sum() < len(order) and lies_apart(points, inside)
    ]
    pvalues = [len(counts) * 2 * fisher_pvalue(*each, len(x), len(y)) for each in counts]
    if min(pvalues, default=1) <= _ALPHA:
        real, samples = counts[pvalues.index(min(pvalues))]
        warn_of(
            "the KSD is within the margin, but the model's samples show modes of other weights "
            "than the data's, which KSD cannot see. One cluster has "
            f"{percent(samples / len(y))} of the samples against {percent(real / len(x))} of the "
            "real rows. Use criticise, with a margin"
        )
