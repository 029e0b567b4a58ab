"""The dependence between columns."""

import itertools
import math
from collections.abc import Iterator
from functools import partial

import torch
from torch import Tensor

from torchgof.engine.matmul import gram
from torchgof.findings.pictures import Crosstab, Distributions, Scatter
from torchgof.findings.subjects import Measure, Quantity, Relation, Scope, Sketch, Subject
from torchgof.findings.wording import shown
from torchgof.omnibus.pool import FITTED_ROWS, Pool
from torchgof.omnibus.view import Means, Output, Quantities, View

__all__ = ["Links", "Pairs", "Triples", "relation_subject"]

_MOST_PAIRS, _MOST_CURVED_PAIRS, _MOST_CELLED_PAIRS = 800, 300, 6
_SCREENED_COLUMNS, _SCREENING_COST, _COMPONENTS = 2048, 2**34, 16
_MOST_TRIPLED, _MOST_LINKED, _PREDICTABLE = 16, 128, 0.3
_MEAN_SIZE = math.sqrt(2 / math.pi)


class Pairs(View):
    """The dependence within pairs of columns: a correlation, a curve, or spreads that go together.

    Of many pairs it takes those that are most correlated in the pool, as a pair is if either sample
    has the correlation. For images and features it takes pairs of principal components. For
    dependent rows it makes no such choice, and takes all pairs of columns or none.
    """

    name, aspect = "pairs", "relations"

    def fit(self, pool: Pool) -> Iterator[Output]:
        is_small = pool.width <= _SCREENED_COLUMNS and pool.points.numel() <= 2**26
        is_small &= pool.width**2 * min(len(pool), 4 * FITTED_ROWS) <= _SCREENING_COST
        named = pool.has_named_columns and is_small
        if pool.width < 2 or (not named and len(pool.geometry.axes[1]) < 2):
            return
        scores = pool.scorer(
            None if named else lambda p: p.components[:, :_COMPONENTS].round(decimals=3)
        )
        sample = scores(pool)[: 4 * FITTED_ROWS]
        pairs = torch.triu_indices(sample.shape[1], sample.shape[1], 1)
        pairs = pairs[:, torch.ne(*_sources(pool)[pairs])] if named else pairs
        if pool.has_dependent_rows and (not named or pairs.shape[1] > _MOST_PAIRS):
            return
        rho = gram(sample).take(pairs[0] * sample.shape[1] + pairs[1]) / len(sample)
        chosen = rho.abs().topk(min(_MOST_PAIRS, len(rho))).indices
        pairs, rho = pairs[:, chosen], rho[chosen, None].clamp(-0.99, 0.99)
        places, count = pairs, len(chosen)

        def slopes(rows: Tensor) -> Tensor:
            """Of a normal's log-density in ρ. Unlike uv, they see a change in a ρ near one."""
            u, v = rows.T.contiguous()[places]
            return ((u - rho * v) * (v - rho * u)).div_(1 - rho**2).clamp_(-12, 12)

        def curves(rows: Tensor) -> Tensor:
            u, v = rows.T.contiguous()[places]
            size_u, size_v = u.abs() - _MEAN_SIZE, v.abs() - _MEAN_SIZE
            return torch.cat([size_u * v, u * size_v, size_u * size_v])

        def subject(index: int) -> Subject:
            form, pair = divmod(index, count)
            return relation_subject(
                pool, pairs[:, pair].tolist(), named, (form in (1, 3), form in (2, 3))
            )

        yield Means(count, scores, subject, slopes)
        if count <= _MOST_CURVED_PAIRS:
            yield Means(3 * count, scores, lambda index: subject(count + index), curves)
        if named and count <= _MOST_CELLED_PAIRS:
            yield from (_within_cells(pool, pairs, side) for side in (2, 4))


class Triples(View):
    """Whether a third column changes how two are related, as in a parity, which no pair shows."""

    name, aspect = "triples", "relations"

    def fit(self, pool: Pool) -> Iterator[Output]:
        if not (pool.has_named_columns and 3 <= pool.width <= _MOST_TRIPLED):
            return
        spreads = pool.ranks().std(0).clamp(min=1e-3)
        triples = torch.combinations(torch.arange(pool.width), 3)
        triples = triples[(_sources(pool)[triples].diff(dim=1) != 0).all(1)]

        def scores(other: Pool) -> Tensor:
            return (other.ranks() - 0.5) / spreads

        def products(rows: Tensor) -> Tensor:
            u, v, w = (rows.T.contiguous()[columns] for columns in triples.T)
            return u.mul_(v).mul_(w)

        def subject(index: int) -> Subject:
            first, second, third = map(pool.label, columns := triples[index].tolist())
            name = f"the product of the standardised ranks of {first}, {second} and {third}"
            meaning, where = "relate three columns in another way", pool.where(*columns)
            return Quantity(
                name,
                lambda p: scores(p)[:, columns].prod(1),
                meaning,
                meaning,
                where=where,
                scope=Scope.BROAD,
            )

        yield Means(len(triples), scores, subject, products)


class Links(View):
    """What is left of a column after the others have predicted it: a rule that samples break."""

    name, aspect = "links", "relations"
    needs_independent_rows = True

    def fit(self, pool: Pool) -> Iterator[Output]:
        if not (pool.columns and 2 <= pool.width <= min(_MOST_LINKED, len(pool) // 4)):
            return
        scores = pool.scorer()
        covariance = gram(scores(pool)).double() / len(pool)
        precision = torch.linalg.inv(covariance + 1e-4 * torch.eye(pool.width))
        explained = 1 - 1 / (precision.diagonal() * (covariance.diagonal() + 1e-4))
        columns = (explained > _PREDICTABLE + pool.width / len(pool)).nonzero()[:, 0].tolist()
        columns = [k for k in columns if pool.columns[k].role in ("number", "date")]
        # Column j of the precision matrix, over its diagonal entry, leaves the error of column j.
        weights = (precision / precision.diagonal())[:, columns].float()

        def errors(other: Pool) -> Tensor:
            return (scores(other) @ weights).round(decimals=4)

        def subject(index: int) -> Subject:
            k, label = columns[index], pool.label(columns[index])
            partner = next(j for j in weights[:, index].abs().topk(2).indices.tolist() if j != k)
            return Quantity(
                label and f"what the other columns leave unexplained of {label}, in normal scores,",
                lambda other: errors(other)[:, index],
                where=pool.where(k),
                scope=Scope.PROPERTY if label else Scope.SYMPTOM,
                sketch=_sketch(pool, [partner, k]) if label else None,
            )

        yield Quantities(len(columns), errors, subject)


def _sources(pool: Pool) -> Tensor:
    """A number that the categories of one column share. They exclude each other in any sample."""
    first: dict[object, int] = {}
    return torch.tensor([first.setdefault(pool.where(k), k) for k in range(pool.width)])


def _both(pair: list[int]) -> Measure:
    return lambda pool: torch.stack([pool.column(k) for k in pair], 1)


def _sketch(pool: Pool, pair: list[int]) -> Sketch:
    """A table for two categories, a number within one category, or else a scatter plot."""
    columns, labels = pool.columns or (), (pool.label(pair[0]), pool.label(pair[1]))
    flags = [k for k in pair if columns[k].state]
    if len(flags) == 2:
        own = [[j for j in pool.siblings(k) if columns[j].state] for k in pair]
        names = [[columns[j].state for j in each] for each in own]
        titles = columns[pair[0]].name, columns[pair[1]].name
        return lambda other: other.points[:, own[0] + own[1]], partial(Crosstab.of, titles, names)
    if not flags:
        return _both(pair), partial(Scatter.of, labels)
    (number,) = set(pair) - set(flags)
    label = f"{pool.label(number)}, with {columns[flags[0]].state}"

    def within(other: Pool) -> Tensor:
        return other.column(number).masked_fill(other.points[:, flags[0]] == 0, math.nan)

    return within, partial(Distributions.of, type(pool.label(number))(label))


def relation_subject(
    pool: Pool, pair: list[int], named: bool, sized: tuple[bool, bool]
) -> Relation:
    """That of two columns or components; where `sized` says so, of the distance from the middle."""
    values = _both(pair) if named else lambda p: p.components[:, pair]
    middles, are_sizes = values(pool).nanmedian(0).values, torch.tensor(sized)

    def measure(other: Pool) -> Tensor:
        own = values(other)
        return torch.where(are_sizes, (own - middles).abs(), own)

    if not named:
        labels = f"principal component {pair[0] + 1}", f"principal component {pair[1] + 1}"
        return Relation(
            "", measure, scope=Scope.SYMPTOM, sketch=(values, partial(Scatter.of, labels))
        )
    names = (
        f"the distance of {label} from {shown(middle, label)}" if is_size else label
        for label, middle, is_size in zip(
            map(pool.label, pair), middles.tolist(), sized, strict=True
        )
    )
    return Relation(
        " and ".join(names), measure, where=pool.where(*pair), sketch=_sketch(pool, pair)
    )


def _within_cells(pool: Pool, pairs: Tensor, side: int) -> Means:
    """The dependence within each cell of a grid on the ranks: the copula's wavelet coefficients."""
    columns, places = pairs.unique(return_inverse=True)
    cells = list(itertools.product(pairs.T.tolist(), range(side), range(side)))

    def wavelets(ranks: Tensor) -> Tensor:
        scaled = ranks.T[:, None] * side
        inside = scaled.floor() == torch.arange(side)[:, None]
        u, v = (inside * (2 * math.pi * scaled).sin())[places]
        return (u[:, :, None] * v[:, None]).flatten(0, 2)

    def subject(index: int) -> Subject:
        pair, *cell = cells[index]

        def values(other: Pool) -> Tensor:
            inside = (other.ranks(pair) * side).floor() == torch.tensor(cell)
            return _both(pair)(other).masked_fill(~inside, math.nan)

        ends = [each[~each.isnan()] for each in values(pool).T]
        first, second = (
            f"{label} from {shown(float(own.min()), label)} to {shown(float(own.max()), label)}"
            if len(own)
            else label
            for label, own in zip(map(pool.label, pair), ends, strict=True)
        )
        return Relation(
            f"{first} and {second}", values, where=pool.where(*pair), sketch=_sketch(pool, pair)
        )

    return Means(len(cells), lambda other: other.ranks(columns.tolist()), subject, wavelets)
