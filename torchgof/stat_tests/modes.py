"""A check with samples of what a Stein test cannot see: modes that lie apart."""

import math

import torch
from torch import Tensor

from torchgof.engine.clustering import Tree
from torchgof.engine.geometry import MAIN_AXES, Geometry
from torchgof.findings.wording import percent
from torchgof.protocol.model import Model
from torchgof.runtime.errors import warn_of
from torchgof.stat_tests.replicates import draw_replicates
from torchgof.stat_tests.seeded_run import SeededRun

__all__ = ["warn_of_modes"]

_MOST_ROWS, _ALPHA = 2000, 0.01
_FEWEST_ROWS, _APART, _LEAST_GAP = 5, 2.0, 0.3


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
        if _FEWEST_ROWS <= inside.sum() < len(order) and _lies_apart(points, inside)
    ]
    pvalues = [len(counts) * _fisher(*each, len(x), len(y)) for each in counts]
    if min(pvalues, default=1) <= _ALPHA:
        real, samples = counts[pvalues.index(min(pvalues))]
        warn_of(
            "the KSD is within the margin, but the model's samples show modes of other weights "
            "than the data's, which KSD cannot see. One cluster has "
            f"{percent(samples / len(y))} of the samples against {percent(real / len(x))} of the "
            "real rows. Use criticise, with a margin"
        )


def _fisher(real: int, samples: int, n: int, m: int) -> float:
    """The two-sided p-value of Fisher's exact test, for so many of n real rows and m samples."""
    total = real + samples
    ways = [math.comb(n, k) * math.comb(m, total - k) for k in range(min(n, total) + 1)]
    return sum(each for each in ways if each <= ways[real]) / sum(ways)


def _lies_apart(points: Tensor, inside: Tensor) -> bool:
    """Whether the gap around a cluster is wide for the cluster's own size, and for the whole."""
    own, rest = points[inside], points[~inside]
    width = _APART * float((own - own.mean(0)).square().sum(1).mean().sqrt())
    width = max(width, _LEAST_GAP * float(points.std(0).max()))
    nearest = rest[(rest - own.mean(0)).norm(dim=1).topk(min(32, len(rest)), largest=False).indices]
    gaps = torch.cdist(nearest, own).amin(1).cpu()
    # Two strays may lie between the modes.
    return float(gaps.kthvalue(min(3, len(gaps))).values) > width
