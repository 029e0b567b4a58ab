"""The gauges of whole rows: named quantities, modes, diversity and realism."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import torch
from torch import Tensor

from torchgof.findings.finding import Finding
from torchgof.findings.pictures import Distributions
from torchgof.findings.subjects import Event, Measure, Subject, Width
from torchgof.findings.wording import number, percent
from torchgof.kernels.distances import squared_distances
from torchgof.omnibus.pool import Pool
from torchgof.omnibus.view import Features, Quantities, View, outputs_of
from torchgof.omnibus.views import BUILT_IN
from torchgof.scorecard.gauge import Binned, Gauge, soft, standardiser

__all__ = [
    "joint_gauge",
    "mode_gauges",
    "quantity_gauge",
    "realism_gauge",
    "regions_of",
    "repeat_gauge",
    "shape_gauges",
    "spread_gauge",
]

_MOST_REGIONS, _COMPONENTS, _CROSSED = 32, 16, 8
_PAIRED_ROWS, _NEAREST_SHARE, _LEAST_UNIT = 2048, 0.002, 0.005
_FAR_SHARE = 0.05


def quantity_gauge(view: View, real: Pool) -> Iterator[Gauge]:
    """Each named quantity of a kind's own view, by itself."""
    for output in (each for each in outputs_of(view, real) if isinstance(each, Quantities)):
        subjects = [*map(output.subject, range(output.count))]
        yield _singles(
            str(view.aspect), view.name, subjects, partial(output, chosen=slice(output.count)), real
        )


def joint_gauge(view: View, fitted: Pool, real: Pool) -> Iterator[Gauge]:
    """All its quantities together."""
    for output in (each for each in outputs_of(view, fitted) if isinstance(each, Quantities)):
        yield Gauge.joint(
            str(view.aspect), f"{view.name}, jointly", standardiser(output.source, real), real
        )


def regions_of(real: Pool) -> Features | None:
    """The indicators of nested clusters, the fullest first."""
    found = next(BUILT_IN["regions"].fit(real), None)
    return found if isinstance(found, Features) and found.count else None


def mode_gauges(fitted: Pool, real: Pool) -> Iterator[Gauge]:
    """The shares of the clusters."""
    if regions := regions_of(fitted):
        yield Gauge.joint(
            "coverage", "regions", lambda pool: regions(pool, slice(_MOST_REGIONS)), real
        )


def shape_gauges(fitted: Pool, real: Pool) -> Iterator[Gauge]:
    """The first two moments of the main components, where pairs of columns are not listed."""
    count = min(_COMPONENTS, len(fitted.geometry.axes[1]), len(fitted) // 8)
    if count < 2:
        return
    z = standardiser(lambda pool: pool.components[:, :count], real)
    first, second = torch.triu_indices(min(_CROSSED, count), min(_CROSSED, count), 1, device="cpu")

    def moments(pool: Pool) -> Tensor:
        return torch.cat([values := z(pool), soft(values.square() - 1)], 1)

    def products(pool: Pool) -> Tensor:
        return soft((values := z(pool))[:, first] * values[:, second])

    yield Gauge.joint("coverage", "components", moments, real)
    yield Gauge.joint("coverage", "products", products, real)


def realism_gauge(fitted: Pool, real: Pool) -> Iterator[Gauge]:
    """How far a row is from the fitted ones, and from their main components."""
    if not fitted.spaces:
        return
    axes = fitted.geometry.axes[0][:, : 2 * _COMPONENTS]
    has_rest = fitted.width > 1.5 * axes.shape[1]
    names = [f"the {which}distance to the nearest real rows" for which in ("", "Mahalanobis ")]
    names = [
        *names[: len(fitted.spaces)],
        "the Mahalanobis distance from the centre",
        *["the distance from the main components"] * has_rest,
    ]

    def distances(pool: Pool) -> Tensor:
        if "distances" not in pool.memo:
            found = [near[:, :3].mean(1) for near, _ in pool.neighbours]
            found.append(pool.components.norm(dim=1))
            if has_rest:
                found.append(
                    pool.mapped(
                        lambda rows: (
                            (z := pool.geometry.standardised(rows)) - z @ axes @ axes.T
                        ).norm(dim=1)
                    )
                )
            pool.memo["distances"] = torch.stack(found, 1)
        return pool.memo["distances"]

    floor = distances(real).mean(0) / 4 + 1e-6

    def logarithms(pool: Pool) -> Tensor:
        return (distances(pool) + floor).log()

    limits = distances(real).quantile(1 - _FAR_SHARE, 0)

    def are_far(pool: Pool) -> Tensor:
        return (distances(pool) > limits).double()

    def sums(rows: Binned) -> Tensor:
        return rows.total(are_far(rows.pool)) / math.sqrt(_FAR_SHARE * (1 - _FAR_SHARE))

    def subject(k: int) -> Subject:
        claim = f"{names[k]} is above {number(float(limits[k]))}"
        sketch = partial(_column, distances, k), partial(Distributions.of, names[k])
        return Event(
            claim,
            partial(_column, are_far, k),
            f"lie where real rows seldom do, by {names[k]}",
            sketch=sketch,
        )

    yield Gauge.joint("realism", "realism, jointly", standardiser(logarithms, real), real)
    yield Gauge(
        "realism", "neighbours", sums, [(name,) for name in names], counts=False, subject=subject
    )


def spread_gauge(real: Pool) -> Iterator[Gauge]:
    """A row's distance from its own sample's centre."""
    if not real.spaces:
        return

    def standardised(pool: Pool) -> Tensor:
        return pool.mapped(pool.geometry.standardised)

    def radii(pool: Pool) -> Tensor:
        z = standardised(pool)
        return (z - z.mean(0)).norm(dim=1, keepdim=True) * math.sqrt(len(z) / (len(z) - 1))

    meanings = "are more spread out", "are less diverse"
    width = Width("a row's distance from its sample's centre", standardised, *meanings)
    yield replace(_singles("diversity", "spread", [width], radii, real), counts=True)


def repeat_gauge(real: Pool) -> Iterator[Gauge]:
    """How often two rows are near-copies. That share does not depend on the number of rows."""
    if not real.spaces:
        return

    def squares(pool: Pool) -> Tensor:
        z = pool.coordinates[:_PAIRED_ROWS] - pool.coordinates[:_PAIRED_ROWS].mean(0)
        z = z / z.square().sum(1).mean().sqrt().clamp(min=1e-3 * float(real.coordinates.std()))
        return squared_distances(z, z).fill_diagonal_(math.inf)

    among_real = squares(real)[:512].flatten()
    limit = max(
        1e-5, float(among_real.kthvalue(1 + int(_NEAREST_SHARE * len(among_real))).values) / 4
    )

    def twins(pool: Pool) -> Tensor:
        """For each of the first rows, the share of the others that are near-copies of it."""
        return (near := squares(pool) < limit).sum(1).double() / (len(near) - 1)

    unit = max(_LEAST_UNIT, 2 * float(twins(real).std()))

    def sums(rows: Binned) -> Tensor:
        own = twins(rows.pool)
        influence = 2 * (own - own.mean()) * len(rows.pool) / len(own)
        return (
            rows.total(
                own.mean()
                + torch.nn.functional.pad(influence, (0, len(rows.pool) - len(own)))[:, None]
            )
            / unit
        )

    def shown(*sides: Pool) -> list[tuple[str, float, float]]:
        return [("share of pairs", *(float(twins(side).mean()) for side in sides))]  # type: ignore[list-item]

    event = _Repeats("two rows are near-copies", twins)
    yield Gauge(
        "diversity", "repeats", sums, [("near-copies",)], shown=shown, subject=lambda _: event
    )


class _Repeats(Event):
    def compared(self, real: Tensor, samples: Tensor) -> Finding | None:
        p, q = float(real.mean()), float(samples.mean())
        shares = (
            f"{percent(q)} of their pairs are near-copies, against {percent(p)} of the real pairs"
        )
        if q < 2 * p + 1e-9:
            return None
        text = f"the samples repeat themselves: {shares}"
        if (repeated := float((samples > 2 * p + 0.005).double().mean())) > 0.5:
            count = number(repeated**2 / q, 2)
            text = f"the samples have collapsed to about {count} outputs: {shares}"
        return self._finding(text, f"how often {self.name}", p, q)


def _singles(
    aspect: str, name: str, subjects: list[Subject], measure: Measure, real: Pool
) -> Gauge:
    z = standardiser(measure, real)

    def shown(*sides: Pool) -> list[tuple[str, float, float]]:
        return [
            ("mean", p, q)
            for p, q in zip(*(measure(side).mean(0).tolist() for side in sides), strict=True)
        ]

    wheres = [(each.name,) for each in subjects]
    return Gauge(
        aspect,
        name,
        lambda rows: rows.total(z(rows.pool)),
        wheres,
        None,
        False,
        shown,
        subjects.__getitem__,
    )


def _column(measure: Measure, index: int, pool: Pool) -> Tensor:
    return measure(pool)[:, index]
