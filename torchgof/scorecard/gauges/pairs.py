"""Pairs of named columns, on each sample's own ranks. So a wrong column leaves them as they are."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import torch
from torch import Tensor

from torchgof.engine.matmul import gram
from torchgof.findings.finding import Where
from torchgof.findings.subjects import Subject
from torchgof.omnibus.pool import Pool
from torchgof.omnibus.views.relations import relation_subject
from torchgof.runtime.order_statistics import mid_ranks, normal_scores
from torchgof.scorecard.gauge import Binned, Gauge, Shown
from torchgof.scorecard.gauges.columns import RARE_ROWS
from torchgof.scorecard.validity import snapper

__all__ = ["TIGHTEST", "Correlations", "pair_gauge", "worst_pairs"]

_MOST_COLUMNS, _MOST_COORDINATES, _MOST_CURVED = 64, 128, 32
_MOST_SCREENED, _WORST_PAIRS = 2048, 32
TIGHTEST, _CLIP, _FEWEST_DISTINCT = 0.1, 2.0, 8
_PEAKED, _FEW_ROWS = 4, 30


class Correlations:
    """Those of the `first` with the `second` columns, beside the same in the `real` values."""

    def __init__(self, real: Tensor, first: Tensor, second: Tensor) -> None:
        self._first, self._second = first, second
        self.real = real.T.corrcoef()[first, second].nan_to_num()
        # That of a rare value's indicator is about one over its share.
        kurtoses = _standardised(real).square_().square_().mean(0)
        self._kurtoses = kurtoses[first].maximum(kurtoses[second])

    def sums(self, rows: Binned, values: Tensor) -> Tensor:
        """By bin, the sums of ρ + uv − ρ(u² + v²)/2: the correlation and each row's influence.

        A correlation that rests on few rows fits them and hides their noise, so there ρ is the
        real one, as in a score test.
        """
        first, second, z = self._first, self._second, _standardised(values)
        bins = z[rows.of_row.argsort()].split(rows.sizes.tolist())
        grams = torch.stack([each.T @ each for each in bins]).double()
        products, squares = grams[:, first, second], grams.diagonal(dim1=1, dim2=2)
        has_few = self._kurtoses > max(_PEAKED, len(z) / _FEW_ROWS)
        rho = torch.where(has_few, self.real, products.sum(0) / len(z))
        return products + rho * (rows.sizes[:, None] - (squares[:, first] + squares[:, second]) / 2)


def pair_gauge(real: Pool) -> Iterator[Gauge]:
    """Every pair of up to 64 columns."""
    by_column = _coordinates(real)
    if not 1 < len(by_column) <= _MOST_COLUMNS:
        return
    shares, pairs = _shares(real), []
    # Rare categories give way first. Below a few rows, a correlation is that of one row.
    common = set(sorted(range(real.width), key=lambda k: -shares[k])[:_MOST_COORDINATES])
    for first, second in itertools.combinations(by_column.values(), 2):
        own = sorted(itertools.product(first, second), key=lambda p: -shares[p[0]] * shares[p[1]])
        pairs += own[:1] + [
            (i, j)
            for i, j in own[1:]
            if {i, j} <= common and shares[i] * shares[j] * len(real) >= RARE_ROWS / 2
        ]
    yield replace(_gauge(real, pairs, curved=len(by_column) <= _MOST_CURVED), weight=0.5)


def worst_pairs(real: Binned, samples: Binned) -> Iterator[tuple[Gauge, Binned, Binned]]:
    """Of more columns, those that differ most in half of the bins; with the other half."""
    pool, middle = real.pool, min(real.count, samples.count) // 2
    if len(_coordinates(pool)) <= _MOST_COLUMNS or pool.width > _MOST_SCREENED or middle < 4:
        return
    p, q = (
        _correlations(pool.geometry.standardised(rows.pool.points[rows.of_row < middle]))
        for rows in (real, samples)
    )
    gaps = ((p - q).abs() / (1 - p.square()).clamp(min=TIGHTEST)).nan_to_num().triu(1)
    chosen = (divmod(k, pool.width) for k in gaps.flatten().topk(_WORST_PAIRS).indices.tolist())
    if pairs := sorted((i, j) for i, j in chosen if i < j and pool.where(i) != pool.where(j)):
        x, y = (rows.take((rows.of_row >= middle).nonzero()[:, 0]) for rows in (real, samples))
        yield replace(_gauge(pool, pairs, curved=False), counts=False, weight=0), x, y


def _gauge(real: Pool, pairs: Sequence[tuple[int, int]], *, curved: bool) -> Gauge:
    """The correlations of normal scores; if `curved` also of their sizes, which see a bend."""
    kept = sorted({k for pair in pairs for k in pair})
    snapped, slots = snapper(real.points[:, kept]), {k: slot for slot, k in enumerate(kept)}
    smooth = {k for k in kept if curved and len(real.points[:512, k].unique()) >= _FEWEST_DISTINCT}
    terms = [(pair, (False, False)) for pair in pairs] + [
        ((i, j), sized)
        for i, j in pairs
        for sized in ((True, False), (False, True), (True, True))
        if {i, j} <= smooth
    ]
    first, second = torch.tensor(
        [[slots[k] + len(kept) * s for k, s in zip(*term, strict=True)] for term in terms]
    ).T

    def scores(pool: Pool) -> Tensor:
        z = normal_scores(_own_ranks(snapped(pool.with_missing[:, kept]))).clamp_(-_CLIP, _CLIP)
        z = torch.cat([z, z.abs()], 1) if smooth else z
        return (z - z.nanmean(0)).nan_to_num_(0)

    correlations = Correlations(scores(real), first, second)
    # The standard deviation of one row's influence on a correlation, under a normal copula.
    units = 1 - correlations.real.square()
    units = torch.cat([units[: len(pairs)].clamp(min=TIGHTEST), units[len(pairs) :] * 0 + 1])

    def sums(rows: Binned) -> Tensor:
        return correlations.sums(rows, scores(rows.pool)) / units

    def subject(index: int) -> Subject:
        return relation_subject(real, [*terms[index][0]], True, terms[index][1])

    def shown(*sides: Pool) -> Shown:
        """Of categories, the two whose correlation differs most."""
        p, q = (_spearman(side.with_missing[:, kept]).tolist() for side in sides)
        best: dict[Where, tuple[str, float, float]] = {}
        for i, j in pairs:
            states = " and ".join(
                filter(None, (real.columns[k].state for k in (i, j) if real.columns))
            )
            name = f"rank correlation{states and ', of being '}{states}"
            own = name, p[slots[i]][slots[j]], q[slots[i]][slots[j]]
            old = best.setdefault(real.where(i, j), own)
            best[real.where(i, j)] = own if abs(own[1] - own[2]) > abs(old[1] - old[2]) else old
        return [*best.values()]

    places = {where: k for k, where in enumerate(dict.fromkeys(real.where(*p) for p in pairs))}
    part_of = torch.tensor([places[real.where(*pair)] for pair, _ in terms])
    return Gauge(
        "relations", "pairs", sums, [*places], part_of=part_of, shown=shown, subject=subject
    )


def _standardised(values: Tensor) -> Tensor:
    return ((values - values.mean(0)) / values.std(0, correction=0).clamp(min=1e-6)).float()


def _correlations(values: Tensor) -> Tensor:
    products = gram(values - values.mean(0))
    return products / (spreads := products.diagonal().sqrt()).outer(spreads)


def _coordinates(pool: Pool) -> dict[Where, list[int]]:
    """Those of each column whose pairs are worth a look."""
    found: dict[Where, list[int]] = {}
    for k in range(pool.width if pool.has_named_columns and pool.kind.has_pairs else 0):
        found.setdefault(pool.where(k), []).append(k)
    return found


def _shares(pool: Pool) -> list[float]:
    """For an indicator the share of its rarer value, and for a number one."""
    means = zip(pool.points.double().mean(0).tolist(), pool.columns or (), strict=True)
    return [min(p, 1 - p) if column.state else 1.0 for p, column in means]


def _own_ranks(values: Tensor) -> Tensor:
    missing, beyond = values.isnan(), 2 * values.nan_to_num().abs().amax(0) + 1
    ranks = mid_ranks(torch.where(missing, beyond, values)).double()
    return (ranks / (1 - missing.double().mean(0))).masked_fill(missing, math.nan)


def _spearman(values: Tensor) -> Tensor:
    """The correlations of the ranks, each over the rows in which both are known."""
    ranks = _own_ranks(values) - 0.5
    known, u = (~ranks.isnan()).double(), ranks.nan_to_num()
    counts = known.T @ known
    means, squares = (each.T @ known / counts for each in (u, u.square()))
    variances = squares - means.square()
    return (u.T @ u / counts - means * means.T) / (variances * variances.T).sqrt()
