"""Which modes and classes have too few samples, or too many; and which classes are confused."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import torch
from torch import Tensor

from torchgof.engine.clustering import lies_apart
from torchgof.findings.finding import Finding
from torchgof.findings.pictures import Bars
from torchgof.findings.subjects import Event
from torchgof.findings.wording import percent
from torchgof.omnibus.pool import FITTED_ROWS, Pool
from torchgof.omnibus.view import Features
from torchgof.scorecard.classes import class_means, main_directions
from torchgof.scorecard.gauge import Binned, Gauge
from torchgof.scorecard.intervals import Sizes
from torchgof.scorecard.measuring import Measurement
from torchgof.scorecard.reading import Reading
from torchgof.scorecard.rows import regions_of
from torchgof.stat_tests.pvalues import fisher_pvalue

__all__ = ["Mode", "class_modes", "class_offsets", "class_shares", "cluster_modes", "confusions"]

_LEAST_SHARE, _MOST_MODES, _MOST_AXES = 0.015, 4, 12
_THIN, _HEAVY = 0.7, 1.8
_NEARER, _IGNORED, _STANDS_OUT = 1.4, 0.5, 2.0


@dataclass(frozen=True, eq=False)
class Mode:
    """A cluster or a class whose share is wrong."""

    finding: Finding
    ratio: float
    """Its share of the samples, over that of the real rows."""
    real: Tensor
    """Which real rows are in it."""
    samples: Tensor | None = None
    lies_apart: bool = True


def cluster_modes(measurement: Measurement) -> list[Mode]:
    """The clusters whose share is far off, and not just for a fault that `Kind.levelled` undoes."""
    sides, regions = _clustered(measurement)
    if regions is None:
        return []
    members = [regions(each.pool) > 0 for each in sides]
    found, own, real = _far_off(sides, members, measurement.alpha), members[0], sides[0]
    chosen, taken, lost = dict[object, list[Any]](), torch.zeros_like(own[:, 0]), 0.0
    for is_more, pvalue, k, ratio, is_apart in sorted(found):
        # Where some modes are lost, all others gain, and matching the means moves them.
        is_echo = is_more and (ratio * (1 - lost) < _HEAVY or (lost and not is_apart))
        if not (is_echo or (own[:, k] & taken).any()):
            # Clusters that have no name are told together.
            key = k if real.pool.has_named_columns or real.pool.texts else (is_more, is_apart)
            chosen.setdefault(key, []).append((k, pvalue, is_apart))
            taken, lost = (
                taken | own[:, k],
                lost + float(own[:, k].double().mean()) * max(0.0, 1 - ratio),
            )
    modes = (
        _mode(measurement, regions, sides, *zip(*each, strict=True)) for each in chosen.values()
    )
    return [each for each in modes if each][:_MOST_MODES]


def _far_off(
    sides: list[Binned], members: list[Tensor], alpha: float
) -> Iterator[tuple[bool, float, int, float, bool]]:
    """Each such region: if it has too many, its p-value, index and ratio, and if it is apart."""
    shares, half = [each.double().mean(0) for each in members], 0.5 / len(members[0])
    # The real rows'; the levelled samples'; and the samples' as they are, on the same scale.
    all_p, all_r, all_q = shares[0], shares[1], shares[3] * (shares[0] + half) / (shares[2] + half)
    n, m = (round(each.worth) for each in sides[:2])
    kept = ((all_p.maximum(all_q) >= _LEAST_SHARE) & (all_p <= 0.7)).nonzero()[:, 0].tolist()
    for k in kept:
        p, q, r = float(all_p[k]), float(all_q[k]), float(all_r[k])
        if min(q, r) >= _THIN * p >= _THIN**2 * q:
            continue
        side = 0 if q < p else 3
        points, inside = sides[side].pool.coordinates[:FITTED_ROWS], members[side][:FITTED_ROWS, k]
        is_apart = 1 < inside.sum() < len(inside) and lies_apart(points, inside)
        weaker, stronger = sorted((q, r), key=lambda each: abs(each - p))
        # Levelling would fill a gap between far modes. Blur moves images across clusters, but
        # what is told of columns must hold for them as they are.
        is_mended = r < p and not sides[0].pool.has_named_columns
        share = stronger if is_apart and q < p else r if is_mended else weaker
        ratio, as_they_are = share / max(p, 0.5 / n), q / max(p, 0.5 / n)
        is_off = (ratio < _THIN and as_they_are < _THIN**0.5) or min(ratio, as_they_are) > _HEAVY
        pvalue = 2 * len(kept) * fisher_pvalue(round(n * p), min(m, round(m * share)), n, m)
        if is_off and pvalue <= alpha:
            yield ratio > 1, pvalue, k, ratio, is_apart


def _mode(
    measurement: Measurement,
    regions: Features,
    sides: list[Binned],
    indices: Sequence[int],
    pvalues: Sequence[float],
    are_apart: Sequence[bool],
) -> Mode | None:
    """The union of some regions."""

    def inside(pool: Pool) -> Tensor:
        return regions(pool, list(indices)).amax(1)

    is_raw = are_apart[0] or sides[0].pool.has_named_columns
    (real, samples), subject = sides[2:] if is_raw else sides[:2], regions.subject(indices[0])
    if len(indices) > 1:
        words = (
            each.replace("one cluster", f"{len(indices)} clusters")
            for each in (subject.name, subject.more, subject.less)
        )
        subject = Event(next(words), inside, *words)
    p, q = (max(float(inside(each.pool).mean()), 0.5 / len(each.pool)) for each in (real, samples))
    unit = math.sqrt(max(p, _LEAST_SHARE) * max(1 - p, _LEAST_SHARE))
    gauge = Gauge("coverage", "regions", lambda rows: rows.total(inside(rows.pool)[:, None]) / unit)
    reading = measurement.read([gauge], [(real, samples)])
    if (found := subject.describe(reading.split)) is None:
        return None
    text = found.text if is_raw else measurement.as_levelled(found.text)
    found = replace(
        found,
        view="regions",
        pvalue=min(pvalues),
        text=text,
        aspect="coverage",
        size=reading.estimates[0],
    )
    return Mode(found, q / p, inside(real.pool) > 0, inside(samples.pool) > 0, are_apart[0])


def _clustered(measurement: Measurement) -> tuple[list[Binned], Features | None]:
    """Both samples levelled, and then as they are; with clusters of the first two together.

    Clusters of the real rows alone would fit those better than any fresh rows.
    """
    sides = [*measurement.levelled, *measurement.smooth]
    pools = [each.pool for each in sides]
    first = [each.take(slice(FITTED_ROWS // 2)) for each in pools[:2]]
    texts = first[0].texts and [text for each in first for text in each.texts or ()]
    points, order = torch.cat([each.points for each in first]), pools[0].seed.numpy().permutation
    both = Pool(points, pools[0].columns, pools[0].kind, pools[0].plan, pools[0].seed, texts=texts)
    both = both.take(torch.from_numpy(order(len(points))))
    if both.width > _MOST_AXES and not both.has_units and both.spaces:
        # Halfway to whitening, so that brightness or size alone does not make the clusters.
        components, weights = both.geometry.components, both.geometry.axes[1][:_MOST_AXES].sqrt()
        both, *pools = (
            replace(each, points=each.mapped(components)[:, :_MOST_AXES] * weights, columns=None)
            for each in (both, *pools)
        )
    sides = [
        replace(side, pool=replace(pool, fitted_on=both))
        for side, pool in zip(sides, pools, strict=True)
    ]
    return sides, regions_of(both)


def class_shares(reading: Reading, measurement: Measurement) -> list[tuple[float, float]]:
    """Each class's share of the real rows, and its estimated share of the samples."""
    assert measurement.real.pool.classes is not None
    p = measurement.real.pool.classes.bincount().double() / len(measurement.real.pool)
    q = (p + reading.delta * (p * (1 - p)).sqrt()).clamp(0, 1)
    return list(zip(p.tolist(), q.tolist(), strict=True))


def class_modes(reading: Reading, other: Reading, measurement: Measurement) -> list[Mode]:
    """The classes whose share is off in one `reading`, and the same way in the `other`."""
    pvalues = reading.pvalues
    shares, labels = class_shares(reading, measurement), measurement.labels
    ratios = [
        (q / p, r / p)
        for (p, q), (_, r) in zip(shares, class_shares(other, measurement), strict=True)
    ]
    off = [k for k, p in enumerate(pvalues) if p <= measurement.alpha]
    thin = [k for k in off if ratios[k][0] < _THIN and ratios[k][1] < _THIN**0.5]
    kept = 1 - sum(shares[k][0] - shares[k][1] for k in thin)
    heavy = [k for k in off if min(ratios[k]) * kept > _HEAVY]
    bars = Bars.of("class", [*map(str, labels)], *torch.tensor(shares, device="cpu").T[:, None])
    modes, classes = list[Mode](), torch.as_tensor(measurement.real.pool.classes)
    for k in thin + heavy:
        (p, q), way = shares[k], "few" if k in thin else "many"
        text = (
            f"The samples have too {way} rows like class {labels[k]!r}: about "
            f"{percent(round(q, 3))} of the samples against {percent(p)} of the real rows."
        )
        fields = (
            None if modes else bars,
            f"the share of class {labels[k]!r}",
            p,
            q,
            "coverage",
            reading.estimates[k],
        )
        modes.append(
            Mode(
                Finding("classes", (labels[k],), pvalues[k], text, *fields),
                q / p,
                classes == k,
            )
        )
    return modes


def class_offsets(reading: Reading, measurement: Measurement) -> list[tuple[str, float, float]]:
    """How far each class's mean is from the mean of all classes, in standard deviations."""
    real, samples = (each.norm(dim=1).tolist() for each in _class_means(reading, measurement))
    return [("distance from the other classes", *both) for both in zip(real, samples, strict=True)]


def confusions(reading: Reading, measurement: Measurement) -> Iterator[Finding]:
    """A model that ignores its classes; or else each class that is further off than the others."""
    (real, samples), wheres = _class_means(reading, measurement), reading.gauge.wheres
    pvalues = reading.pvalues
    wrong = [k for k, p in enumerate(pvalues) if p <= measurement.alpha]
    p, q = (float(each.square().sum(1).mean().sqrt()) for each in (real, samples))
    if 2 * len(wrong) > len(wheres) and q < _IGNORED * p:
        name = "the distance of a class's mean from that of all classes"
        numbers = f"{q:.2g} standard deviations against {p:.2g}"
        text = f"The samples hardly follow their classes: {name} is {numbers}."
        size = Sizes.total([reading.sizes]).estimates(measurement.alpha)[0]
        yield Finding("classes", (), min(pvalues), text, None, name, p, q, "conditions", size)
        return
    # On one scale, since blur draws all classes together.
    gaps = torch.cdist(samples * p / max(q, 1e-9), real)
    typical = float(gaps.diagonal().median())
    for k in wrong:
        (label,), twin, own = wheres[k], int(gaps[k].argmin()), float((samples[k] - real[k]).norm())
        text = f"The mean of class {label!r} is off by {own:.2g} standard deviations"
        text += ", beyond what all classes share."
        if (
            gaps[k, twin] * _NEARER < gaps[k, k]
            and gaps[k, twin] < float((real[k] - real[twin]).norm()) / 2
        ):
            text = (
                f"The samples of class {label!r} look more like class {wheres[twin][0]!r}. {text}"
            )
        elif gaps[k, k] < max(_STANDS_OUT * typical, p / 3):
            continue
        name = f"the distance of class {label!r} from its real mean"
        yield Finding(
            "classes",
            (label,),
            pvalues[k],
            text,
            None,
            name,
            0.0,
            own,
            "conditions",
            reading.estimates[k],
        )


def _class_means(reading: Reading, measurement: Measurement) -> list[Tensor]:
    places = {label: place for place, label in enumerate(measurement.labels)}
    kept = torch.tensor([places[label] for (label,) in reading.gauge.wheres], device="cpu")
    measure = main_directions(reading.sides[0])
    return [
        class_means(measure(each), torch.as_tensor(each.conditions), kept) for each in reading.sides
    ]
