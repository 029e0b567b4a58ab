"""The gauges of named columns: each by itself, and each pair on its sample's own ranks."""

import math
from collections.abc import Iterator

import numpy as np
import torch
from numpy.polynomial import Legendre
from torch import Tensor

from torchgof.engine.tiles import spans
from torchgof.findings.subjects import Subject
from torchgof.omnibus.pool import BATCH_ENTRIES, Pool
from torchgof.omnibus.views.columns import column_subject, exact_subject
from torchgof.omnibus.views.relations import relation_subject
from torchgof.runtime.order_statistics import centres_and_spreads, mid_ranks, normal_scores
from torchgof.scorecard.gauge import Binned, Gauge, soft
from torchgof.scorecard.validity import snapper

__all__ = ["column_gauge", "correlation_sums", "relation_gauges"]

_ORDERS, _WIDE = 4, 256
_MOST_COLUMNS, _MOST_COORDINATES = 64, 128
_FEWEST_BESIDE_A_SPIKE, _SPIKE_SHARE = 8, 0.1
_RARE_ROWS, _TIGHTEST = 10, 0.04


def column_gauge(real: Pool) -> Gauge:
    """For numbers, the Wasserstein distance by the first L-moments; for categories, Pearson's χ².

    A value that many rows share, such as zero, also counts as a category.
    """
    columns, n = real.columns or (), len(real)
    wheres = list(dict.fromkeys(each.where for each in columns))
    places = {where: k for k, where in enumerate(wheres)}
    numbers = [k for k, each in enumerate(columns) if not each.state]
    states = [k for k, each in enumerate(columns) if each.state]
    orders = _ORDERS if len(numbers) <= _WIDE else 2
    sources = [*(k for k in numbers for _ in range(orders)), *states]
    spikes = [(k, *found) for k in numbers[:_WIDE] if (found := _spike(real.column(k)))]
    snapped = snapper(real.points[:, [k for k, _, _ in spikes]])
    sources += [k for k, _, _ in spikes]

    def at_spikes(pool: Pool) -> Tensor:
        values = snapped(pool.with_missing[:, [k for k, _, _ in spikes]])
        return torch.isclose(
            values, values.new_tensor([value for _, value, _ in spikes]), atol=0
        ).double()

    def subject(index: int) -> Subject:
        if (place := index - len(sources) + len(spikes)) < 0:
            return column_subject(real, sources[index])
        k, value, _ = spikes[place]
        return exact_subject(real, k, value)

    centres, spreads = _known_moments(real.with_missing[:, numbers])
    spreads = torch.where(spreads > 0, spreads, centres.abs().clamp(min=1))
    # The indicators of a category add up to one. Any other has an unlisted complement.
    typed = {each.where for each in columns if each.role == "level"}
    is_lone = torch.tensor([columns[k].where not in typed for k in states], device="cpu")
    shares = real.points[:, states].double().mean(0)
    units = (shares * (1 - shares * is_lone)).clamp(min=min(0.25, _RARE_ROWS / n)).sqrt()

    def sums(rows: Binned) -> Tensor:
        values, step = rows.pool.with_missing, max(1, BATCH_ENTRIES // (orders * len(rows.pool)))
        z = (
            (values[:, numbers[some]] - centres[some]) / spreads[some]
            for some in spans(len(numbers), step)
        )
        found = [rows.total(_l_moments(each, orders).flatten(1)) for each in z]
        found.append(rows.total(rows.pool.points[:, states]) / units)
        return torch.cat(
            [*found, rows.total(at_spikes(rows.pool)) / units.new_tensor([s for *_, s in spikes])],
            1,
        )

    def shown(*sides: Pool) -> list[tuple[str, float, float]]:
        p, q = (side.with_missing.double().nanmean(0).tolist() for side in sides)
        best: dict[object, int] = {}
        for k, each in enumerate(columns):
            old = best.setdefault(each.where, k)
            if columns[old].state and abs(p[k] - q[k]) > abs(p[old] - q[old]):
                best[each.where] = k
        return [
            (f"share being {columns[k].state}" if columns[k].state else "mean", p[k], q[k])
            for k in best.values()
        ]

    part_of = torch.tensor([places[columns[k].where] for k in sources], device="cpu")
    return Gauge(
        "columns",
        "columns",
        sums,
        wheres,
        part_of,
        shown=shown,
        subject=subject,
    )


def relation_gauges(real: Pool) -> Iterator[Gauge]:
    """For every pair of up to 64 columns, the correlations of their normal scores."""
    columns, spreads = real.columns or (), real.points.double().std(0)
    wheres = list(dict.fromkeys(each.where for each in columns))
    # Rare categories give way first. Below a few rows, a correlation is that of one row.
    merits = [
        float(spreads[k]) if each.state else math.inf * bool(spreads[k] > 0)
        for k, each in enumerate(columns)
    ]
    least = min(0.3, math.sqrt(_RARE_ROWS / len(real)))
    kept = sorted(
        sorted((k for k, m in enumerate(merits) if m > least), key=lambda k: -merits[k])[
            :_MOST_COORDINATES
        ]
    )
    pairs = [
        (i, j)
        for j in range(len(kept))
        for i in range(j)
        if columns[kept[i]].where != columns[kept[j]].where
    ]
    shares = [
        min(p, 1 - p) if each.state else 1
        for p, each in zip(real.points.mean(0).tolist(), columns, strict=True)
    ]
    pairs = [
        (i, j) for i, j in pairs if shares[kept[i]] * shares[kept[j]] * len(real) >= _RARE_ROWS / 2
    ]
    if not pairs or len(wheres) > _MOST_COLUMNS:
        return
    pairs.sort()
    names = [real.where(kept[i], kept[j]) for i, j in pairs]
    places, snapped = (
        {where: k for k, where in enumerate(dict.fromkeys(names))},
        snapper(real.points[:, kept]),
    )
    part_of, (first, second) = (
        torch.tensor([places[n] for n in names], device="cpu"),
        torch.tensor(pairs, device="cpu").T,
    )

    def scores(pool: Pool) -> Tensor:
        return normal_scores(_own_ranks(snapped(pool.with_missing[:, kept]))).nan_to_num_(0)

    # The standard deviation of one row's influence on a correlation, under a normal copula.
    units = (1 - scores(real).T.corrcoef()[first, second].nan_to_num().square()).clamp(
        min=_TIGHTEST
    )

    def shown(*sides: Pool) -> list[tuple[str, float, float]]:
        p, q = (_spearman(side.with_missing[:, kept])[first, second] for side in sides)
        order = (p - q).abs().nan_to_num().argsort(stable=True).tolist()
        best = dict(zip(part_of[order].tolist(), order, strict=True))
        found = []
        for k in (best[part] for part in range(len(places))):
            states = " and ".join(filter(None, (columns[kept[c]].state for c in pairs[k])))
            found.append(
                (f"rank correlation{states and ', of being '}{states}", float(p[k]), float(q[k]))
            )
        return found

    def subject(index: int) -> Subject:
        return relation_subject(real, [kept[c] for c in pairs[index]], True, (False, False))

    yield Gauge(
        "relations",
        "pairs",
        lambda rows: correlation_sums(rows, scores(rows.pool), first, second) / units,
        list(places),
        part_of,
        shown=shown,
        subject=subject,
    )


def correlation_sums(rows: Binned, values: Tensor, first: Tensor, second: Tensor) -> Tensor:
    """By bin, the sums of ρ + uv − ρ(u² + v²)/2: the correlation and each row's influence."""
    z = ((values - values.mean(0)) / values.std(0, correction=0).clamp(min=1e-6)).float()
    sizes = rows.of_row.bincount(minlength=rows.count)
    grams = torch.stack(
        [each.T @ each for each in z[rows.of_row.argsort()].split(sizes.tolist())]
    ).double()
    products, squares = grams[:, first, second], grams.diagonal(dim1=1, dim2=2)
    rho = products.sum(0) / len(z)
    return products + rho * (sizes[:, None] - (squares[:, first] + squares[:, second]) / 2)


def _l_moments(z: Tensor, orders: int) -> Tensor:
    """`(N, columns, orders)`, whose means are the quantile function's Legendre coefficients.

    Their squared differences add up to the squared Wasserstein distance. Far values are pulled
    towards the sample's own median, so that a shift still counts in full.
    """
    z = z.T.double().contiguous()
    middle = z.nanmedian(1, keepdim=True).values.nan_to_num()
    ordered, order = (middle + soft(z - middle)).sort(1)
    is_known, n = ~ordered.isnan(), z.shape[1]
    count, gaps = is_known.sum(1, keepdim=True).clamp(min=1), ordered.diff(dim=1).nan_to_num(0)
    shares = (torch.arange(1, n, device="cpu").double() / count).clamp(max=1).numpy()
    shares = shares if not is_known.all() else shares[:1]
    found = z.new_empty(orders, *z.shape)
    for degree, features in enumerate(found):
        weight = Legendre.basis(degree, domain=(0, 1)) * math.sqrt(2 * degree + 1)
        slope, area = (
            torch.from_numpy(np.asarray(f(shares))) for f in (weight, weight.integ(lbnd=0))
        )
        value = -(gaps * area).sum(1, True) if degree else ordered.nanmean(1, True).nan_to_num()
        influence = torch.nn.functional.pad((gaps * slope).cumsum(1), (1, 0)) * is_known
        influence = (influence - influence.sum(1, True) / count) * is_known * (n / count)
        features.scatter_(1, order, value + influence)
    return found.permute(2, 1, 0)


def _spike(values: Tensor) -> tuple[float, float] | None:
    """The commonest of many values, if it far leads the next; and its indicator's spread."""
    distinct, counts = values[~values.isnan()].unique(return_counts=True)
    if len(counts) < _FEWEST_BESIDE_A_SPIKE:
        return None
    (first, second), places = counts.topk(2)
    share = float(first / len(values))
    is_spike = share > _SPIKE_SHARE and first > 3 * second
    return (float(distinct[places[0]]), math.sqrt(share * (1 - share))) if is_spike else None


def _known_moments(values: Tensor) -> tuple[Tensor, Tensor]:
    """The centres and the spreads of the values that are not missing."""
    values, missing = values.double(), values.isnan()
    if not values.shape[1]:
        return values.sum(0), values.sum(0)
    centres, spreads = centres_and_spreads(values.nan_to_num())
    for k in missing.any(0).nonzero()[:, 0].tolist():
        if len(own := values[~missing[:, k], k, None]) > 1:
            centres[k], spreads[k] = (each[0] for each in centres_and_spreads(own))
    return centres, spreads


def _own_ranks(values: Tensor) -> Tensor:
    missing = values.isnan()
    ranks = mid_ranks(
        torch.where(missing, 2 * values.nan_to_num().abs().amax(0) + 1, values)
    ).double()
    return (ranks / (1 - missing.double().mean(0))).masked_fill(missing, math.nan)


def _spearman(values: Tensor) -> Tensor:
    """The correlations of the ranks, each over the rows in which both are known."""
    ranks = _own_ranks(values) - 0.5
    known, u = (~ranks.isnan()).double(), ranks.nan_to_num()
    counts = known.T @ known
    means, squares = (each.T @ known / counts for each in (u, u.square()))
    variances = squares - means.square()
    return (u.T @ u / counts - means * means.T) / (variances * variances.T).sqrt()
