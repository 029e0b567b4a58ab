"""Error bars for the standard scores, and the Fréchet distance without its bias.

A score varies about k times as much on a k-th of the rows as on all of them. So its spread over
disjoint parts of both samples gives its error, whatever its formula.
"""

import math
from collections.abc import Iterator, Sequence
from statistics import NormalDist

import numpy as np
import torch
from torch import Tensor

from torchgof.discrepancies.standard import NEIGHBOURS, RealStatistics
from torchgof.engine.cuts import Cut
from torchgof.runtime.seeds import Seed

__all__ = ["metric_intervals"]

_SHARES = ("precision", "recall", "coverage")
_DEGREES, _PART_ROWS = 12, 4096


def metric_intervals(
    sides: Sequence[Tensor],
    cuts: Sequence[Cut],
    scores: dict[str, float],
    alpha: float,
    device: torch.device | None,
) -> dict[str, tuple[float, float, float]]:
    """Each of the `scores` of two samples with its ends, and `frechet_infinity`.

    That is the intercept of the Fréchet distance against 1/n (Chong and Forsyth 2020), from all
    rows and from the parts. Smaller parts show how far that line bends, which widens its interval.

    Args:
        cuts: The bins of each sample, whose rows stay together.
    """
    n = min(map(len, sides))
    k = max(2, min(n // _PART_ROWS, _DEGREES + 1))
    if min(n // 2, *map(len, cuts)) < 2 * k or n < 4 * k * (NEIGHBOURS + 1):
        scores = scores | {"frechet_infinity": scores["frechet"]}
        return {name: (value, -math.inf, math.inf) for name, value in scores.items()}
    generator, splits = Seed(0).child("parts").numpy(), math.ceil(_DEGREES / (k - 1))

    def on_parts(count: int) -> list[list[float]]:
        parts = zip(
            *(_parts(*each, count, generator) for each in zip(sides, cuts, strict=True)),
            strict=True,
        )
        return [[*RealStatistics(x, device).scores(y).values()] for x, y in parts]

    table = np.array([on_parts(k) for _ in range(splits)])
    variances = table.var(1, ddof=1).mean(0) / k * max(each.inflation for each in cuts)
    quantile = _student_quantile(1 - alpha / 2, splits * (k - 1))
    found = {}
    for (name, value), width in zip(scores.items(), quantile * np.sqrt(variances), strict=True):
        found[name] = value, value - float(width), value + float(width)
        if name in _SHARES:  # one that is the same in all parts may still miss three rows
            width = max(float(width), 3 / n)
            found[name] = value, max(0.0, value - width), min(1.0, value + width)
    whole, parts = scores["frechet"], table[:, :, 0].mean(1)
    slope = (parts.mean() - whole) / (k - 1)
    smaller = np.mean([on_parts(2 * k) for _ in range(2)], (0, 1))[0]
    bend = abs((smaller - parts.mean()) / k - slope) * k / (2 * k - 1)
    noise = parts.var(ddof=1) / splits / (k - 1) ** 2 if splits > 1 else 0.0
    value, width = float(whole - slope), float(quantile * math.sqrt(variances[0] + noise) + bend)
    return found | {"frechet_infinity": (value, value - width, value + width)}


def _parts(rows: Tensor, cut: Cut, count: int, generator: np.random.Generator) -> Iterator[Tensor]:
    of_row = (generator.permutation(len(cut)) % count)[cut.of_row]
    return (rows[torch.from_numpy(np.flatnonzero(of_row == k))] for k in range(count))


def _student_quantile(share: float, degrees: int) -> float:
    """By the Cornish–Fisher expansion, which is good to 1% from ten degrees of freedom."""
    z = NormalDist().inv_cdf(share)
    return z + (z**3 + z) / (4 * degrees) + (5 * z**5 + 16 * z**3 + 3 * z) / (96 * degrees**2)
