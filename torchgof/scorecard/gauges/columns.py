"""Each named column by itself."""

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
from torchgof.runtime.order_statistics import sorting_order
from torchgof.scorecard.gauge import Binned, Gauge, Shown, moments, soft
from torchgof.scorecard.validity import snapper

__all__ = ["RARE_ROWS", "column_gauge"]

RARE_ROWS = 10
"""A category with fewer real rows is scaled as if it had these."""
_ORDERS, _WIDE = 4, 256
_FEWEST_BESIDE_A_SPIKE, _SPIKE_SHARE = 8, 0.1


def column_gauge(real: Pool) -> Iterator[Gauge]:
    """For numbers, the Wasserstein distance by the first L-moments; for categories, Pearson's χ².

    A value that many rows share, such as zero, also counts as a category.
    """
    if not (real.has_named_columns and (columns := real.columns)):
        return
    numbers = [k for k, each in enumerate(columns) if not each.state]
    states = [k for k, each in enumerate(columns) if each.state]
    orders = _ORDERS if len(numbers) <= _WIDE else 2
    centres, spreads = _known_moments(real.with_missing[:, numbers])
    spikes = {k: value for k in numbers[:_WIDE] if (value := _spike(real.column(k))) is not None}
    snapped = snapper(real.points[:, [*spikes]])
    sources = [*(k for k in numbers for _ in range(orders)), *states, *spikes]

    def indicators(pool: Pool) -> Tensor:
        values = snapped(pool.with_missing[:, [*spikes]])
        at_spikes = torch.isclose(values, values.new_tensor([*spikes.values()]), atol=0)
        return torch.cat([pool.points[:, states].double(), at_spikes], 1)

    # The indicators of a category add up to one. Any other has a complement that is not listed.
    categories = {each.where for each in columns if each.role == "level"}
    is_lone = torch.tensor([columns[k].where not in categories for k in (*states, *spikes)])
    shares = indicators(real).mean(0)
    units = (shares * (1 - shares * is_lone)).clamp(min=min(0.25, RARE_ROWS / len(real))).sqrt()

    def sums(rows: Binned) -> Tensor:
        found = []
        for some in spans(len(numbers), max(1, BATCH_ENTRIES // (orders * len(rows)))):
            z = (rows.pool.with_missing[:, numbers[some]] - centres[some]) / spreads[some]
            found.append(rows.total(_l_moments(z, orders).flatten(1)))
        return torch.cat([*found, rows.total(indicators(rows.pool)) / units], 1)

    def subject(index: int) -> Subject:
        if index < len(sources) - len(spikes):
            return column_subject(real, sources[index])
        return exact_subject(real, sources[index], spikes[sources[index]])

    def shown(*sides: Pool) -> Shown:
        """A number's mean, or the share of the category that differs most."""
        p, q = (side.with_missing.double().nanmean(0).tolist() for side in sides)
        best: dict[object, int] = {}
        for k, each in enumerate(columns):
            old = best.setdefault(each.where, k)
            if columns[old].state and abs(p[k] - q[k]) > abs(p[old] - q[old]):
                best[each.where] = k
        means = ["mean" + ", in days since 1970" * (c.role == "date") for c in columns]
        names = [f"share being {c.state}" if c.state else means[k] for k, c in enumerate(columns)]
        return [(names[k], p[k], q[k]) for k in best.values()]

    places = {where: k for k, where in enumerate(dict.fromkeys(each.where for each in columns))}
    part_of = torch.tensor([places[columns[k].where] for k in sources])
    yield Gauge(
        "columns", "columns", sums, [*places], part_of=part_of, shown=shown, subject=subject
    )


def _l_moments(z: Tensor, orders: int) -> Tensor:
    """`(N, columns, orders)`, whose means are the quantile function's Legendre coefficients.

    Their squared differences add up to the squared Wasserstein distance. Far values are pulled
    towards the sample's own median, so that a shift still counts in full.
    """
    z = z.T.double().contiguous()
    middle = z.nanmedian(1, keepdim=True).values.nan_to_num()
    order = sorting_order(z)
    ordered = middle + soft(z.gather(1, order) - middle)
    is_known, n = ~ordered.isnan(), z.shape[1]
    count, gaps = is_known.sum(1, keepdim=True).clamp(min=1), ordered.diff(dim=1).nan_to_num(0)
    shares = (torch.arange(1, n).double() / (count[:1] if is_known.all() else count)).clamp(max=1)
    found = z.new_empty(orders, *z.shape)
    for degree, features in enumerate(found):
        weight = Legendre.basis(degree, domain=(0, 1)) * math.sqrt(2 * degree + 1)
        polynomials = weight, weight.integ(lbnd=0)
        slope, area = (torch.from_numpy(np.asarray(f(shares.numpy()))) for f in polynomials)
        value = -(gaps * area).sum(1, True) if degree else ordered.nanmean(1, True).nan_to_num()
        influence = torch.nn.functional.pad((gaps * slope).cumsum(1), (1, 0)) * is_known
        influence = (influence - influence.sum(1, True) / count) * is_known * (n / count)
        features.scatter_(1, order, value + influence)
    return found.permute(2, 1, 0)


def _spike(values: Tensor) -> float | None:
    """The commonest of many values, if it far leads the next."""
    distinct, counts = np.unique(values[~values.isnan()].numpy(), return_counts=True)
    if len(counts) < _FEWEST_BESIDE_A_SPIKE:
        return None
    second, first = np.partition(counts, -2)[-2:]
    is_spike = first > max(_SPIKE_SHARE * len(values), 3 * second)
    return float(distinct[counts.argmax()]) if is_spike else None


def _known_moments(values: Tensor) -> tuple[Tensor, Tensor]:
    """The `moments` of the values that are not missing. A constant is its own unit."""
    if not values.shape[1]:
        return values.sum(0), values.sum(0)
    missing, (centres, spreads) = values.isnan(), moments(values.nan_to_num())
    for k in missing.any(0).nonzero()[:, 0].tolist():
        if len(own := values[~missing[:, k], k, None]) > 1:
            centres[k], spreads[k] = (each[0] for each in moments(own))
    return centres, torch.where(spreads > 0, spreads, centres.abs().clamp(min=1))
