"""Values that the data never have: out of range, unrounded, invented, or missing.

A fresh real row is now and then beyond all others too. So the real rows are counted by the same
rule, each against the rest, and a size is the samples' share less theirs.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np
import torch
from torch import Tensor

from torchgof.findings.estimate import Estimate
from torchgof.findings.finding import Finding
from torchgof.findings.pictures import DateLabel
from torchgof.findings.wording import capitalised, percent, shown
from torchgof.io.frames import Column
from torchgof.kinds.base import Rows
from torchgof.kinds.encoding import Coordinate
from torchgof.kinds.table import frame_of
from torchgof.runtime.errors import listed
from torchgof.scorecard.card import Aspect, Part
from torchgof.stat_tests.pvalues import fisher_pvalue, newcombe_bound

__all__ = ["NEVER", "Validity", "snapper", "validity_of"]

NEVER = "in the samples but never in the data"
_MOST_DECIMALS, _FEWEST_ROUNDED, _EDGE_ROWS, _MARGINS = 4, 20, 5, 2


@dataclass(frozen=True, eq=False)
class Validity:
    """The aspect, and what else a report takes from it."""

    aspect: Aspect
    error: float
    """The standard error of its size."""
    share: float
    """Its size, which chance may make negative."""
    findings: list[tuple[Finding, bool]]
    """Each with whether it breaks a hard rule, as opposed to the range of an open-ended column."""


def validity_of(real: Rows, samples: Rows, columns: list[Coordinate], alpha: float) -> Validity:
    """Count the impossible values in each of the named `columns`."""
    named = list({each.where: each for each in reversed(columns)}.values())[::-1]
    n, m, parts, findings = len(real), len(samples), {}, []
    anywhere = np.zeros(n + m, bool)
    for coordinate, column in zip(named, _joined(real, samples), strict=True):
        rules = _rules(column, n)
        broken = np.logical_or.reduce([rows for rows, *_ in rules])
        anywhere |= broken
        a, b = int(broken[:n].sum()), int(broken[n:].sum())
        pvalue = min(1.0, (len(named) + 1) * fisher_pvalue(a, b, n, m)) if b * n > a * m else 1.0
        parts[coordinate.where] = part = Part(
            _excess(a, b, n, m, alpha), pvalue, "share of impossible values", a / n, b / m
        )
        if pvalue <= alpha:
            _, words, is_hard = max(rules, key=lambda rule: rule[0][n:].mean() - rule[0][:n].mean())
            claim, count = words()
            shares = f"{percent(count / m)} of the samples against 0% of the real rows"
            text = f"{capitalised(coordinate.name)} is {claim} {NEVER}: {shares}."
            fields = (
                None,
                f"how often {coordinate.name} is {claim}",
                0.0,
                count / m,
                "validity",
                part.size,
            )
            findings.append((Finding("values", coordinate.where, pvalue, text, *fields), is_hard))
    a, b = int(anywhere[:n].sum()), int(anywhere[n:].sum())
    pvalue = min(1.0, (len(named) + 1) * fisher_pvalue(a, b, n, m)) if b * n > a * m else 1.0
    aspect = Aspect(
        _excess(a, b, n, m, alpha), min(pvalue, *(each.pvalue for each in parts.values())), parts
    )
    error = math.sqrt((a + 1) * (n - a + 1) / (n + 2) ** 3 + (b + 1) * (m - b + 1) / (m + 2) ** 3)
    return Validity(aspect, error, b / m - a / n, findings)


def snapper(real: Tensor) -> Callable[[Tensor], Tensor]:
    """Rounds each column as that of `real` is, and keeps it within a range that has ties."""
    values = real.double()
    if not values.shape[1]:
        return Tensor.double
    decimals = [_decimals(each) for each in values.T.numpy()]
    scales = values.new_tensor([math.nan if d is None else 10.0**d for d in decimals])
    ends = values.aminmax(dim=0)
    low, high = (
        torch.where((values == end).sum(0) >= _EDGE_ROWS, end, far)
        for end, far in zip(ends, (-math.inf, math.inf), strict=True)
    )
    return lambda x: torch.where(scales.isnan(), x, (x * scales).round() / scales).clamp(low, high)


Rule = tuple[np.ndarray, Callable[[], tuple[str, int]], bool]
"""Which rows break it; what they are and how many samples; and whether it
is a hard one."""


def _rules(column: Column, n: int) -> list[Rule]:
    values, missing = column.values, column.missing
    known, rules = values[:n][~missing[:n]], list[Rule]()
    lacking = missing & (missing[:n].sum() == (np.arange(len(values)) < n))
    rules.append((lacking, lambda: ("missing", int(missing[n:].sum())), True))
    if column.kind == "category":
        codes = np.nan_to_num(values, nan=-1).astype(np.int64)
        counts = np.bincount(known.astype(np.int64), minlength=len(column.levels) + 1)
        unseen = ~missing & (counts[codes] == (np.arange(len(values)) < n))

        def invented() -> tuple[str, int]:
            names = [column.levels[k][:60] for k in np.unique(codes[n:][unseen[n:]])]
            claim = repr(names[0]) if len(names) == 1 else f"one of {listed(names, 3)}"
            return claim, int(unseen[n:].sum())

        return [*rules, (unseen, invented, True)]
    if len(known) > _EDGE_ROWS:
        label = DateLabel() if column.kind == "date" else ""
        rules += [_beyond(sign * values, n, sign, label) for sign in (1, -1)]
    if (d := _decimals(known)) is not None:
        off = ~missing & ~_is_rounded(values, d)
        claim = f"finer than {10.0**-d:g}" if d else "a fraction"
        claim = "a time after midnight" if column.kind == "date" else claim
        rules.append((off, lambda: (claim, int(off[n:].sum())), True))
    return rules


def _beyond(values: np.ndarray, n: int, sign: int, label: str) -> Rule:
    """Above the largest real value by twice its lead over the fifth largest; or across zero."""
    count = int((~np.isnan(values[:n])).sum())
    top = np.partition(np.nan_to_num(values[:n], nan=-np.inf), n - _EDGE_ROWS - 1)[
        -_EDGE_ROWS - 1 :
    ]
    top.sort()
    slack = 1e-6 * abs(top[-1])
    limits = [
        end + _MARGINS * (end - fifth) + slack
        for end, fifth in ((top[-1], top[1]), (top[-2], top[0]))
    ]
    has_one_sign = top[-1] <= 0 and count >= _FEWEST_ROUNDED
    limit, of_the_rest = (min(each, 0.0) if has_one_sign else each for each in limits)
    rows = values > np.where(
        np.arange(len(values)) < n, of_the_rest if top[-1] > top[-2] else limit, limit
    )

    def words() -> tuple[str, int]:
        way = (("below", "above"), ("before", "after"))[isinstance(label, DateLabel)][sign > 0]
        # Seven digits are those of a float32.
        return (
            f"{way} {shown(sign * top[-1], label, 7)}",
            int((values[n:] > top[-1] + slack).sum()),
        )

    return rows, words, bool(top[-1] == top[1] or limit == 0)


def _decimals(values: np.ndarray) -> int | None:
    """The fewest decimals that all `values` have, if that is no accident of their precision."""
    if len(values) >= _FEWEST_ROUNDED:
        largest = np.abs(values).max()
        for decimals in (d for d in range(_MOST_DECIMALS + 1) if largest * 10.0**d < 1e6):
            if (
                _is_rounded(values[:_FEWEST_ROUNDED], decimals).all()
                and _is_rounded(values, decimals).all()
            ):
                return decimals
    return None


def _is_rounded(values: np.ndarray, decimals: int) -> np.ndarray:
    return np.abs(values - values.round(decimals)) <= 2e-7 * np.abs(values)


def _joined(real: Rows, samples: Rows) -> list[Column]:
    """Each column, with the real rows and then the samples."""
    if not (real.are_numbers and samples.are_numbers):
        return [
            *map(
                Column.joined,
                zip(*(frame_of(each).fields for each in (real, samples)), strict=True),
            )
        ]
    values = torch.cat(
        [each.values.reshape(len(each), -1).cpu().double() for each in (real, samples)]
    )
    return [Column("", "number", each) for each in values.T.contiguous().numpy()]


def _excess(a: int, b: int, n: int, m: int, alpha: float) -> Estimate:
    """The share b/m less a/n, with Newcombe's interval."""
    z, (p, q) = NormalDist().inv_cdf(1 - alpha / 2), (a / n, b / m)
    low, high = newcombe_bound(q, m, p, n, z), -newcombe_bound(p, n, q, m, z)
    return Estimate(max(0.0, q - p), max(0.0, low), max(high, z**2 / (m + z**2)))
