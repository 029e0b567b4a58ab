"""The gauges of classes and conditions."""

from collections.abc import Hashable, Iterator, Sequence

import torch
from torch import Tensor
from torch.nn.functional import one_hot

from torchgof.engine.geometry import Geometry
from torchgof.findings.subjects import Measure, Relation, Subject
from torchgof.kernels.distances import squared_distances
from torchgof.omnibus.pool import FITTED_ROWS, Pool
from torchgof.scorecard.columns import correlation_sums
from torchgof.scorecard.gauge import Binned, Gauge, standardiser

__all__ = ["class_means", "condition_gauge", "main_directions", "share_gauge", "vector_gauge"]

_LANDMARKS, _RIDGE, _CLASSIFIED_AXES = 2048, 0.3, 32
_MOST_AXES, _MOST_ENTRIES = 12, 8
_FEWEST_ROWS = 4


def share_gauge(labels: Sequence[Hashable], real: Pool) -> Iterator[Gauge]:
    """Each class's share, by a classifier that is corrected by its confusion matrix.

    That is black-box shift estimation (Lipton, Wang and Smola 2018), with kernel ridge regression.
    A real row is classified by the others.
    """
    if real.classes is None or len(labels) < 2 or not real.spaces:
        return

    def points(pool: Pool) -> Tensor:
        if real.has_units or real.width <= _CLASSIFIED_AXES:
            return pool.coordinates
        return (pool.components * pool.geometry.axes[1].sqrt())[:, :_CLASSIFIED_AXES]

    landmarks, truth = points(real)[:_LANDMARKS], one_hot(real.classes, len(labels)).double()
    squares, shares = squared_distances(landmarks, landmarks), truth.mean(0)
    rate = 1.5 / float(squares[:256].median().clamp(min=1e-6))
    gram = (-rate * squares).exp().double() + _RIDGE * torch.eye(len(squares), device="cpu")
    # A rare class counts for more, or it would never be predicted.
    inverse, targets = (
        torch.cholesky_inverse(torch.linalg.cholesky(gram)),
        truth[:_LANDMARKS] / shares.sqrt(),
    )
    weights = inverse @ targets

    def predicted(pool: Pool) -> Tensor:
        likeness = (
            (-rate * squared_distances(z, landmarks)).exp() for z in points(pool).split(2048)
        )
        scores = torch.cat([each @ weights.float() for each in likeness])
        if pool is real:
            scores[:_LANDMARKS] = targets - weights / inverse.diagonal()[:, None]
        return one_hot(scores.argmax(1), len(labels)).double()

    confusion = truth.T @ predicted(real) / truth.sum(0)[:, None]
    correction = torch.linalg.pinv(confusion, atol=0.1) / (shares * (1 - shares)).sqrt()
    wheres = [(label,) for label in labels]
    yield Gauge(
        "coverage", "classes", lambda rows: rows.total(predicted(rows.pool)) @ correction, wheres
    )


def main_directions(real: Pool) -> Measure:
    """A few standardised coordinates: the columns if they are few, else the main components."""
    is_narrow = real.width <= 2 * _MOST_AXES
    return standardiser(
        lambda pool: pool.coordinates if is_narrow else pool.components[:, :_MOST_AXES], real
    )


def class_means(z: Tensor, classes: Tensor, kept: Tensor) -> Tensor:
    """`(kept, d)`: each class's mean, less the mean of those."""
    members = (classes == kept[:, None]).double()
    means = members @ z / members.sum(1, keepdim=True).clamp(min=1)
    return means - means.mean(0)


def condition_gauge(labels: Sequence[Hashable], real: Pool, samples: Pool) -> Iterator[Gauge]:
    """What sets each class apart from the others. A fault that all classes share cancels."""
    counts = [
        torch.as_tensor(each.conditions).bincount(minlength=len(labels)) for each in (real, samples)
    ]
    kept = (torch.minimum(*counts) >= _FEWEST_ROWS).nonzero()[:, 0]
    if len(kept) < 2 or not real.spaces:
        return
    measure, places = main_directions(real), torch.full((len(labels),), len(kept), device="cpu")
    places[kept] = torch.arange(len(kept), device="cpu")

    def sums(rows: Binned) -> Tensor:
        z, own = measure(rows.pool), places[rows.pool.conditions]
        cells = rows.of_row * (len(kept) + 1) + own
        both = torch.cat([z, torch.ones_like(z[:, :1])], 1)
        table = z.new_zeros(rows.count * (len(kept) + 1), both.shape[1]).index_add_(0, cells, both)
        table = table.unflatten(0, (rows.count, -1))
        totals, sizes = table[:, :-1, :-1], table[:, :-1, -1:]
        n = sizes.sum(0).clamp(min=1)
        means, scale = totals.sum(0) / n, len(z) / (n * (n - 1).clamp(min=1)).sqrt()
        found = (totals - sizes * means) * scale + table[:, :, -1].sum(1)[:, None, None] * means
        return (found - found.mean(1, keepdim=True)).mT.flatten(1)

    yield Gauge("conditions", "conditions", sums, [(labels[k],) for k in kept.tolist()])


def vector_gauge(real: Pool) -> Iterator[Gauge]:
    """The correlations of the conditions, and of their sizes, with the rows."""
    if real.conditions is None or not real.spaces:
        return
    geometry = Geometry(real.conditions[:FITTED_ROWS], "own", real.seed)
    k = min(_MOST_ENTRIES, real.conditions.shape[1])
    is_wide, measure = real.conditions.shape[1] > k, main_directions(real)
    entries = standardiser(
        lambda pool: geometry.components(pool.conditions)[:, :k] if is_wide else pool.conditions,
        real,
    )
    k, d = entries(real).shape[1], measure(real).shape[1]
    first, second = torch.cartesian_prod(
        torch.arange(2 * k, device="cpu"), 2 * k + torch.arange(d, device="cpu")
    ).T

    def values(pool: Pool) -> Tensor:
        return torch.cat([c := entries(pool), c.abs(), measure(pool)], 1)

    def subject(index: int) -> Subject:
        (is_size, entry), axis = divmod(index // d, k), index % d
        cause = (
            "the condition"
            if k == 1
            else f"main direction {entry + 1} of the condition"
            if is_wide
            else f"entry {entry} of the condition"
        )
        cause = f"the distance of {cause} from its mean" if is_size else cause
        label = real.axis_label(axis) if real.width <= 2 * _MOST_AXES else ""
        pair, where = [int(first[index]), int(second[index])], real.where(axis) if label else ()
        return Relation(
            f"{cause} and {label or 'a main direction of the rows'}",
            lambda pool: values(pool)[:, pair],
            where=where,
        )

    yield Gauge(
        "conditions",
        "response",
        lambda rows: correlation_sums(rows, values(rows.pool), first, second),
        subject=subject,
    )
