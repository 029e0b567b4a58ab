"""The shape of the cloud of rows: its axes, its size, and how crowded it is."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import torch
from torch import Tensor

from torchgof.findings.pictures import Distributions
from torchgof.findings.subjects import Event, Meaning, Quantity, Scope, Subject, Width
from torchgof.omnibus.pool import JITTER, Pool
from torchgof.omnibus.view import Graph, Indicators, Output, Quantities, View

__all__ = ["Directions", "Neighbours", "Spread"]

_NAMED_COLUMNS, _MAIN_COMPONENTS = 3, 32
_RADIUS = "a row's distance from its sample's centre"
_THIN = "vary {} in the directions where the data vary little"
_SPREADS = {
    _RADIUS: Meaning(),
    "a row's mean standardised value": Meaning("are higher", "are lower", Scope.BROAD),
    "a row's Mahalanobis distance": Meaning(
        _THIN.format("more"), _THIN.format("less"), Scope.SYMPTOM
    ),
    "a row's distance from the main components": Meaning(
        "vary more in their details", "vary less in their details", Scope.SYMPTOM
    ),
}
_GAPS = {
    f"the{whitened} distance to the {which}": Meaning(
        "lie in emptier places", "are more crowded", Scope.SYMPTOM
    )
    for whitened in ("", " Mahalanobis")
    for which in ("nearest row", "rows around")
}


class Directions(View):
    """The location, spread and shape along each principal axis, however thin the rows are there."""

    name, aspect = "directions", "realism"
    needs_independent_rows = True

    def fit(self, pool: Pool) -> Iterator[Output]:
        def subject(index: int) -> Subject:
            weights, columns = pool.geometry.axes[0][:, index].square().sort(descending=True)
            main = columns[:_NAMED_COLUMNS][weights[:_NAMED_COLUMNS] > 0.1].tolist()
            is_plain = pool.has_named_columns and weights[: len(main)].sum() > 0.6
            name = f"a combination of mostly {', '.join(map(pool.label, main))}" if is_plain else ""
            return Quantity(name, lambda other: other.components[:, index], scope=Scope.SYMPTOM)

        if pool.width > 1:  # rounded, or the last digits would order rows that are equal
            count = len(pool.geometry.axes[1])
            yield Quantities(count, lambda other: other.components.round(decimals=3), subject)


class Spread(View):
    """How far rows lie from the centre, and how high they are on average over their columns."""

    name, aspect = "spread", "diversity"
    needs_independent_rows = True

    def fit(self, pool: Pool) -> Iterator[Output]:
        if pool.width > 1 and pool.spaces:
            found = Quantities.of(_spreads, pool, _SPREADS)
            # Around each sample's own centre, or a shift would pass for a change of spread.
            width = Width(
                _RADIUS, lambda other: other.coordinates, "are more spread out", "are less diverse"
            )
            yield replace(found, subject=lambda k: found.subject(k) if k else width)


class Neighbours(View):
    """Whether neighbours are from one sample, how far off they are, and whether rows repeat."""

    name, aspect = "neighbours", "diversity"
    needs_independent_rows = True

    def fit(self, pool: Pool) -> Iterator[Output]:
        if not pool.spaces:
            return
        yield from (Graph(indices) for _, indices in pool.neighbours)
        yield Quantities.of(_gaps, pool, _GAPS)
        if pool.width > 1:
            nearest = next(iter(_GAPS))
            sketch = lambda other: _gaps(other)[nearest], partial(Distributions.of, nearest)
            meanings = "repeat other rows more often", "repeat other rows less often"
            event = Event("a row repeats another", _has_twin, *meanings, sketch=sketch)
            yield Indicators(1, lambda other: _has_twin(other)[:, None].float(), lambda _: event)


def _spreads(pool: Pool) -> dict[str, Tensor]:
    axes = pool.geometry.axes[0]
    main = axes[:, :_MAIN_COMPONENTS]

    def measure(rows: Tensor) -> Tensor:
        rows = pool.geometry.standardised(rows)
        return torch.stack(
            [rows.norm(dim=1), rows.mean(1), (rows - rows @ main @ main.T).norm(dim=1)], 1
        )

    radius, level, rest = pool.mapped(measure).T
    values = [
        radius,
        level,
        pool.components.norm(dim=1),
        *[rest] * (axes.shape[1] > 1.5 * _MAIN_COMPONENTS),
    ]
    return {name: each.round(decimals=4) for name, each in zip(_SPREADS, values, strict=False)}


def _gaps(pool: Pool) -> dict[str, Tensor]:
    values = (distances[:, nth] for distances, _ in pool.neighbours for nth in (0, -1))
    return dict(zip(_GAPS, values, strict=False))


def _has_twin(pool: Pool) -> Tensor:
    """A row at no distance, or far nearer than any is by chance."""
    distances, width = pool.neighbours[0][0], pool.coordinates.shape[1]
    limit = distances[:, -1] * (0.1 if width >= 8 else 0.0)
    return distances[:, 0] < limit.clamp(min=JITTER * (2 * width**0.5 + 3))
