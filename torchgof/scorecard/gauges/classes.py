"""Classes and conditions."""

import math
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace

import torch
from torch import Tensor
from torch.nn.functional import one_hot

from torchgof.engine.geometry import Geometry
from torchgof.findings.estimate import Estimate
from torchgof.findings.finding import Where
from torchgof.findings.subjects import Measure, Relation, Subject
from torchgof.kernels.distances import squared_distances
from torchgof.omnibus.classes import Classes
from torchgof.omnibus.pool import FITTED_ROWS, Pool
from torchgof.scorecard.card import Aspect, Part, Scorecard
from torchgof.scorecard.gauge import BINS, Binned, Gauge, Shown, standardiser
from torchgof.scorecard.gauges.pairs import Correlations

__all__ = ["class_means", "condition_gauge", "share_gauge", "with_lost_classes"]

_LANDMARKS, _RIDGE, _CLASSIFIED_AXES, _ROUNDS = 2048, 0.3, 32, 4
_BEYOND_CHANCE, _FAR = 3.5, 2
_MOST_AXES, _MOST_ENTRIES, _FEWEST_ROWS = 12, 8, 4
_UNKNOWN = Estimate(0.0, 0.0, math.inf)


def share_gauge(labels: Sequence[Hashable], rows: Binned) -> Iterator[Gauge]:
    """Each class's share, by a classifier that is corrected by its confusion matrix.

    That is black-box shift estimation (Lipton, Wang and Smola 2018), with kernel ridge regression.
    A real row is classified by those of the other bins.
    """
    if (real := rows.pool).classes is None or len(labels) < 2 or not real.spaces:
        return

    def points(pool: Pool) -> Tensor:
        if real.has_units or real.width <= _CLASSIFIED_AXES:
            return pool.coordinates
        return (pool.components * pool.geometry.axes[1].sqrt())[:, :_CLASSIFIED_AXES]

    x, truth = points(real), one_hot(real.classes, len(labels)).double()
    landmarks, shares = x[:_LANDMARKS], truth.mean(0)
    squares = squared_distances(landmarks, landmarks)
    rate = 1.5 / float(squares[:256].median().clamp(min=1e-6))
    gram = (-rate * squares).exp().double() + _RIDGE * torch.eye(len(squares))
    inverse = torch.cholesky_inverse(torch.linalg.cholesky(gram))
    weights = inverse @ truth[:_LANDMARKS] / shares.sqrt()  # or no rare class would be predicted

    def votes(z: Tensor, weights: Tensor = weights) -> Tensor:
        blocks = (squared_distances(each, landmarks) for each in z.split(_LANDMARKS))
        scores = torch.cat([(-rate * each).exp() @ weights.to(each) for each in blocks])
        return one_hot(scores.argmax(1), len(labels)).double()

    own = torch.empty_like(truth)
    for members in rows.of_row.unique()[:, None] == rows.of_row:
        out = members[:_LANDMARKS]
        theirs = inverse[out].T @ torch.linalg.solve(inverse[out][:, out], weights[out])
        own[members] = votes(x[members], weights - theirs)
    means = truth.T @ x.double() / truth.sum(0)[:, None]
    confusion = truth.T @ own / truth.sum(0)[:, None]
    correction, units = torch.linalg.pinv(confusion, atol=0.1), (shares * (1 - shares)).sqrt()
    axes = torch.linalg.svd(means - means.mean(0)).Vh  # the first span the classes' differences

    def bias(z: Tensor, found: Tensor) -> Tensor:
        """The mean of `z` less that which its shares call for, where that is beyond chance."""
        p, q = ((a - b @ correction @ means) @ axes.T for a, b in ((x, own), (z, found)))
        gaps, errors = q.mean(0) - p.mean(0), (p.var(0) / len(p) + q.var(0) / len(q)).sqrt()
        return (gaps * (gaps.abs() > _BEYOND_CHANCE * errors) @ axes).to(z)

    def remoteness(z: Tensor) -> float:
        return float(squared_distances(z[:256], landmarks).amin(1).mean())

    def predicted(pool: Pool) -> Tensor:
        """Taking out a bias takes turns with finding the shares. Far samples first move closer."""
        if pool.classes is None and predicted not in pool.memo:
            z, across = points(pool), axes[len(labels) - 1 :].to(x)
            gap = z.mean(0) - x.mean(0)
            starts = [(remoteness(s), s) for s in (z, z - gap @ across.T @ across, z - gap)]
            z = next(s for far, s in starts if far <= _FAR * min(far for far, _ in starts))
            found = votes(z)
            for _ in range(_ROUNDS):
                if (shift := bias(z, found)).any():
                    found = votes(z := z - shift)
            pool.memo[predicted] = found
        return pool.memo.get(predicted, own)

    def sums(rows: Binned) -> Tensor:
        return rows.total(predicted(rows.pool)) @ correction / units

    def shown(real: Pool, samples: Pool) -> Shown:
        found = (shares + (predicted(samples).mean(0) - own.mean(0)) @ correction).clamp(0, 1)
        return [("share", p, q) for p, q in torch.stack([shares, found], 1).tolist()]

    yield Gauge("coverage", "classes", sums, [(label,) for label in labels], shown=shown)


def condition_gauge(labels: Sequence[Hashable], real: Pool) -> Iterator[Gauge]:
    """How rows follow their classes, or their vectors of conditions."""
    if real.conditions is None or not real.spaces:
        return
    if real.conditions.ndim > 1:
        yield _of_vectors(real, real.conditions)
    elif len(kept := _common_classes(real)) > 1:
        yield _of_classes(real, kept, [(labels[k],) for k in kept.tolist()])


def with_lost_classes(card: Scorecard, classes: Classes | None) -> Scorecard:
    """A class with too few samples to be measured has no upper bound, so that it fails a gate."""
    lost: dict[Where, Part] = {
        (label,): Part(_UNKNOWN, 1.0, "number of rows", len(real), len(samples))
        for label, real, samples in (classes.members() if classes else ())
        if len(samples) < _FEWEST_ROWS <= len(real)
    }
    if not lost:
        return card
    aspect = card.get("conditions", Aspect(_UNKNOWN, 1.0))
    aspect = replace(aspect, parts={**aspect.parts, **lost})
    return replace(card, aspects={**card, "conditions": aspect})


def class_means(real: Pool, samples: Pool) -> list[Tensor]:
    """For both, `(classes, d)`: each common class's mean, less the mean of those."""
    measure, kept, found = _main_directions(real), _common_classes(real), []
    for pool in (real, samples):
        members = (kept[:, None] == torch.as_tensor(pool.conditions)).double()
        means = members @ measure(pool) / members.sum(1, keepdim=True).clamp(min=1)
        found.append(means - means.mean(0))
    return found


def _of_classes(real: Pool, kept: Tensor, wheres: list[tuple[Hashable]]) -> Gauge:
    """What sets each class apart from the others. A fault that all classes share cancels."""
    measure = _main_directions(real)

    def sums(rows: Binned) -> Tensor:
        z, classes = measure(rows.pool), torch.as_tensor(rows.pool.conditions)
        places = torch.where(
            torch.isin(classes, kept), torch.searchsorted(kept, classes), len(kept)
        )
        table = z.new_zeros(BINS, len(kept) + 1, z.shape[1] + 1)
        table.index_put_(
            (rows.of_row, places), torch.cat([z, z[:, :1] * 0 + 1], 1), accumulate=True
        )
        totals, sizes = table[:, :-1, :-1], table[:, :-1, -1:]
        n = sizes.sum(0).clamp(min=1)
        means, scale = totals.sum(0) / n, len(z) / (n * (n - 1).clamp(min=1)).sqrt()
        found = (totals - sizes * means) * scale + rows.sizes[:, None, None] * means
        return (found - found.mean(1, keepdim=True)).mT.flatten(1)

    def shown(real: Pool, samples: Pool) -> Shown:
        offsets = (each.norm(dim=1).tolist() for each in class_means(real, samples))
        return [("distance from the other classes", p, q) for p, q in zip(*offsets, strict=True)]

    return Gauge("conditions", "conditions", sums, wheres, weight=2, shown=shown)


def _of_vectors(real: Pool, conditions: Tensor) -> Gauge:
    """The correlations of the conditions, and of their sizes, with the rows."""
    geometry = Geometry(conditions[:FITTED_ROWS], "own", real.seed)
    is_wide, measure = conditions.shape[1] > _MOST_ENTRIES, _main_directions(real)

    def given(pool: Pool) -> Tensor:
        own = torch.as_tensor(pool.conditions)
        return geometry.components(own)[:, :_MOST_ENTRIES] if is_wide else own

    entries = standardiser(given, real)
    k, d = entries(real).shape[1], measure(real).shape[1]
    first, second = torch.cartesian_prod(torch.arange(2 * k), 2 * k + torch.arange(d)).T

    def values(pool: Pool) -> Tensor:
        return torch.cat([c := entries(pool), c.abs(), measure(pool)], 1)

    correlations = Correlations(values(real), first, second)

    def sums(rows: Binned) -> Tensor:
        return correlations.sums(rows, values(rows.pool))

    def subject(index: int) -> Subject:
        (is_size, entry), axis = divmod(index // d, k), index % d
        cause = real.condition_label(entry, is_direction=is_wide)
        cause = f"the distance of {cause} from its mean" if is_size else cause
        label = real.axis_label(axis) if real.width <= 2 * _MOST_AXES else ""
        name = f"{cause} and {label or 'a main direction of the rows'}"
        pair, where = [int(first[index]), int(second[index])], real.where(axis) if label else ()
        return Relation(name, lambda pool: values(pool)[:, pair], where=where)

    return Gauge("conditions", "response", sums, weight=2, subject=subject)


def _main_directions(real: Pool) -> Measure:
    """A few standardised coordinates: the columns if they are few, else the main components."""
    if real.width <= 2 * _MOST_AXES:
        return standardiser(lambda pool: pool.coordinates, real)
    return standardiser(lambda pool: pool.components[:, :_MOST_AXES], real)


def _common_classes(real: Pool) -> Tensor:
    return (torch.as_tensor(real.conditions).bincount() >= _FEWEST_ROWS).nonzero()[:, 0]
