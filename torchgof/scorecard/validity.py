"""Values that the data never have: out of range, unrounded, invented, or missing.

A fresh real row is now and then beyond all others too. So the real rows are counted by the same
rule, each against the rest, and a size is the samples' share less theirs. Of dependent rows, each
bin is held against the other bins.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from statistics import NormalDist
from typing import NamedTuple, Self

import numpy as np
import torch
from torch import Tensor

from torchgof.findings.estimate import Estimate
from torchgof.findings.finding import Finding, Where
from torchgof.findings.pictures import DateLabel
from torchgof.findings.wording import capitalised, percent, shown
from torchgof.io.frames import Column
from torchgof.kinds.base import Rows
from torchgof.kinds.table import joined
from torchgof.runtime.errors import listed
from torchgof.scorecard.card import Aspect, Part
from torchgof.scorecard.gauge import BINS, Binned, Gauge, cut_into_bins
from torchgof.scorecard.intervals import Contrast, random_signs
from torchgof.stat_tests.pvalues import fisher_pvalue, newcombe_bound

__all__ = ["Validity", "snapper"]

_MOST_DECIMALS, _FEWEST_ROUNDED, _EDGE_ROWS, _MARGINS, _BLOCK = 4, 20, 5, 2, 64


@dataclass(frozen=True, eq=False)
class Validity:
    """The aspect, and what else a report takes from it."""

    aspect: Aspect
    shares: Tensor
    """`(columns + 1,)`: each column's size, and the aspect's. Chance may make them negative."""
    noise: Tensor
    """`(B, columns + 1)`: draws of their errors."""
    findings: list[Finding]
    impossible: set[Where]
    """The columns that break a hard rule, as opposed to the range of an open-ended column."""
    rows: Tensor
    """Which samples break a rule in a column that has a finding."""

    @classmethod
    def of(cls, sides: Sequence[Rows], real: Binned, samples: Binned, alpha: float) -> Self:
        """Count the impossible values in each named column, among all rows."""
        named = {each.where: each.name for each in reversed(real.pool.columns or ())}
        wheres = [*dict.fromkeys(each.where for each in real.pool.columns or ())]
        n, m = map(len, sides)
        worths = round(n / (real.design_effect or 1)), round(m / (samples.design_effect or 1))
        broken, parts, worst = np.zeros((len(wheres) + 1, n + m), bool), list[Part](), {}
        groups = cut_into_bins(sides[0], BINS).of_row if sides[0].dependence else np.arange(n)
        for k, column in enumerate(_joined(*(each.on_host for each in sides))):
            rules = _rules(column, groups) if column else []  # one at a time, as they are large
            for rule in rules:
                broken[k] |= rule.rows
            parts.append(_part(broken[k, :n], broken[k, n:], worths, len(broken), alpha))
            if parts[k].pvalue <= alpha:
                worst[k] = max(rules, key=lambda r: r.rows[n:].mean() - r.rows[:n].mean())
        broken[-1], told = broken.any(0), [*worst]
        whole = _part(broken[-1, :n], broken[-1, n:], worths, len(broken), alpha)
        table = torch.from_numpy(broken.T)

        def sums(rows: Binned) -> Tensor:
            return rows.total(table[rows.positions + n * (rows is samples)])

        deviations = Contrast.of(Gauge("validity", "values", sums), real, samples).deviations
        pvalue = min(each.pvalue for each in (whole, *parts))
        return cls(
            Aspect(whole.size, pvalue, dict(zip(wheres, parts, strict=True))),
            torch.tensor([each.samples - each.real for each in (*parts, whole)]).double(),
            random_signs(alpha).double() @ deviations,
            [_finding(named[wheres[k]], wheres[k], parts[k], worst[k], m) for k in told],
            {wheres[k] for k in told if worst[k].is_hard},
            table[n:, told].any(1),
        )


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


class _Rule(NamedTuple):
    rows: np.ndarray
    """Which real rows and samples break it."""
    words: Callable[[], tuple[str, int]]
    """What no real value is, and how many samples are."""
    is_hard: bool = True


def _part(
    real: np.ndarray, samples: np.ndarray, worths: tuple[int, int], looks: int, alpha: float
) -> Part:
    """The excess share with Newcombe's interval, and Fisher's test with Bonferroni's adjustment."""
    (n, m), (p, q) = worths, (int(np.count_nonzero(each)) / len(each) for each in (real, samples))
    z = NormalDist().inv_cdf(1 - alpha / 2)
    low, high = newcombe_bound(q, m, p, n, z), -newcombe_bound(p, n, q, m, z)
    size = Estimate(max(0.0, q - p), max(0.0, low), max(high, z**2 / (m + z**2)))
    pvalue = looks * fisher_pvalue(round(p * n), round(q * m), n, m) if q > p else 1.0
    return Part(size, min(1.0, pvalue), "share of impossible values", p, q)


def _finding(name: str, where: Where, part: Part, rule: _Rule, m: int) -> Finding:
    claim, count = rule.words()
    shares = f"{percent(count / m)} of the samples against 0% of the real rows"
    text, quantity = (
        f"{capitalised(name)} is {claim} in the samples but never in the data: {shares}.",
        f"how often {name} is {claim}",
    )
    return Finding(
        "values", where, part.pvalue, text, None, quantity, 0.0, count / m, "validity", part.size
    )


def _rules(column: Column, groups: np.ndarray) -> list[_Rule]:
    """The real rows come first, and `groups` has a number for each."""
    n, missing = len(groups), ~np.isfinite(column.values)
    values = np.where(missing, np.nan, column.values)
    known = values[:n][~missing[:n]]
    oddities = {"missing": column.missing, "infinite": np.isinf(column.values)}
    rules = [_never(are, groups, claim) for claim, are in oddities.items()]
    if column.kind == "category":
        codes = np.nan_to_num(values, nan=-1).astype(np.int64)
        unseen = ~missing & _in_no_other_group(codes + 1, groups)

        def invented() -> tuple[str, int]:
            names = [column.levels[k][:60] for k in np.unique(codes[n:][unseen[n:]])]
            claim = repr(names[0]) if len(names) == 1 else f"one of {listed(names, 3)}"
            return claim, int(unseen[n:].sum())

        return [*rules, _Rule(unseen, invented)]
    label = DateLabel() if column.kind == "date" else ""
    if len(known) > _EDGE_ROWS and known.min() == known.max():
        other = ~missing & ~np.isclose(values, known[0], rtol=1e-6, atol=0)
        claim = f"other than {shown(known[0], label, 7)}"
        return [*rules, _Rule(other, lambda: (claim, int(other[n:].sum())))]
    if np.count_nonzero(np.bincount(groups[~missing[:n]])) > _EDGE_ROWS:
        rules += [_beyond(sign * values, groups, sign, label) for sign in (1, -1)]
    if (d := _decimals(known)) is not None:
        off = ~missing & ~_is_rounded(values, d)
        claim = f"finer than {10.0**-d:g}" if d else "a fraction"
        claim = "a time after midnight" if column.kind == "date" else claim
        rules.append(_Rule(off, lambda: (claim, int(off[n:].sum()))))
    return rules


def _never(are: np.ndarray, groups: np.ndarray, claim: str) -> _Rule:
    """The rows that `are` so, while no other real row is."""
    rows = are & _in_no_other_group(are.astype(np.int64), groups) if are.any() else are
    return _Rule(rows, lambda: (claim, int(are[len(groups) :].sum())))


def _in_no_other_group(codes: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """The real rows whose code only their own group has, and the samples whose code none has."""
    real, samples = np.split(codes, [len(groups)])
    first, last = (np.full(codes.max() + 1, end) for end in (groups.max() + 1, -1))
    np.minimum.at(first, real, groups)
    np.maximum.at(last, real, groups)
    return np.r_[(first == last)[real], last[samples] < 0]


def _beyond(values: np.ndarray, groups: np.ndarray, sign: int, label: str) -> _Rule:
    """Above the largest real value by twice its lead over the fifth largest; or across zero."""
    n, largest = len(groups), np.full(groups.max() + 1, np.nan)
    np.fmax.at(largest, groups, values[:n])
    count = int((~np.isnan(largest)).sum())
    top = np.sort(largest)[count - _EDGE_ROWS - 1 : count]
    slack, (of_real, limit) = 1e-6 * abs(top[-1]), _limits(top, count)
    rows = np.concatenate([values[:n] > of_real, values[n:] > limit])

    def words() -> tuple[str, int]:
        way = (("below", "above"), ("before", "after"))[isinstance(label, DateLabel)][sign > 0]
        edge = shown(sign * top[-1], label, 7)  # the digits of a float32
        return f"{way} {edge}", int((values[n:] > top[-1] + slack).sum())

    has_one_sign = top[-1] <= 0 and count >= _FEWEST_ROUNDED
    crosses_zero = has_one_sign and 2 * (values[n:] > 0).sum() > rows[n:].sum()
    return _Rule(rows, words, bool(top[-1] == top[1] or crosses_zero))


def _limits(top: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Those of real rows and of samples, from the largest of `count` real values, rising."""
    ceiling = np.where((top[-1] <= 0) & (count >= _FEWEST_ROUNDED), 0.0, np.inf)
    limit, of_the_rest = (
        np.minimum(end + _MARGINS * (end - fifth) + 1e-6 * abs(top[-1]), ceiling)
        for end, fifth in ((top[-1], top[1]), (top[-2], top[0]))
    )
    return np.where(top[-1] > top[-2], of_the_rest, limit), limit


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


def _joined(real: Rows, samples: Rows) -> Iterator[Column | None]:
    """Each column, with the real rows and then the samples; `None` if it plainly breaks no rule."""
    if real.dependence or not (real.are_numbers and samples.are_numbers):
        yield from joined((real, samples)).fields
        return
    blocks = (each.values.reshape(len(each), -1).split(_BLOCK, 1) for each in (real, samples))
    for pair in zip(*blocks, strict=True):
        x, y = (each.T.contiguous().numpy() for each in pair)
        for k, is_plain in enumerate(_are_plain(x, y)):
            yield None if is_plain else Column("", "number", np.r_[x[k], y[k]].astype(float))


def _are_plain(real: np.ndarray, samples: np.ndarray) -> np.ndarray:
    """Which columns of finite numbers, `(d, n)`, vary, are not rounded, and keep their range."""
    if (n := real.shape[1]) < _FEWEST_ROUNDED:
        return np.zeros(len(real), bool)
    first, ordered = real[:, :_FEWEST_ROUNDED].astype(float), np.sort(real).T
    are_plain = ordered[0] < ordered[-1]
    for decimals in range(_MOST_DECIMALS + 1):
        are_plain &= ~_is_rounded(first, decimals).all(1)
    highs, lows = ordered[-_EDGE_ROWS - 1 :], -ordered[_EDGE_ROWS::-1]
    for top, largest in ((highs, samples.max(1)), (lows, -samples.min(1))):
        of_real, limit = _limits(top.astype(float), n)
        are_plain &= (top[-1] <= of_real) & (largest <= limit)
    return are_plain
