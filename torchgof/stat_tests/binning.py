"""Which resampling scheme a test uses, given its rows and its `n_bins`."""

import math
import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from torch import Tensor

from torchgof.engine.bins import Bins
from torchgof.engine.cuts import Cut, cut_at_random, cut_dependent
from torchgof.engine.schemes import (
    Permuted,
    Scheme,
    Signed,
    Swapped,
    TwoSampleScheme,
    WildTwoSample,
)
from torchgof.io.dependence import Dependence
from torchgof.runtime.errors import ShortChainError
from torchgof.runtime.options import check_choice, check_count
from torchgof.stat_tests.base import HypothesisTest, R
from torchgof.stat_tests.seeded_run import SeededRun, Sides

__all__ = [
    "AUTO_BINS",
    "BinnedTest",
    "cut_rows",
    "independent_bins",
    "one_sample_scheme",
    "paired_scheme",
    "row_bootstrap",
    "signed_bins",
    "two_sample_scheme",
]

AUTO_BINS, _MOST_BINS = 64, 512
_MOST_MOVING = 2048
_FEWEST_PAIRS = 20


@dataclass(frozen=True, kw_only=True)
class BinnedTest(HypothesisTest[R]):
    """The setting of the tests that resample bins of rows. They take `Chains` and `Clusters`.

    Rows are grouped at random into bins, and a resample moves a whole bin to the other sample, or
    flips the sign of a whole bin. Resampling then takes almost no time. An exact level stays exact,
    and almost no power is lost. See [Cheap Permutation Testing](https://arxiv.org/abs/2502.07672).

    Args:
        n_bins: `"auto"` cuts the smaller sample into 64 to 127 bins, and a number into at least
            that many, up to 512. `None` resamples single rows, as the tests' own papers do.
    """

    n_bins: int | str | None = "auto"

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.n_bins, str):
            check_choice("n_bins, unless it is a number or None,", self.n_bins, ("auto",))
        elif self.n_bins is not None:
            check_count("n_bins", self.n_bins, minimum=2)

    def _arranged(self, run: SeededRun, dependence: Sides) -> SeededRun:
        n_bins = AUTO_BINS if isinstance(self.n_bins, str) else self.n_bins
        return replace(run, n_bins=n_bins, dependence=dependence)


def one_sample_scheme(points: Tensor, bootstrap: str, run: SeededRun) -> Scheme | None:
    """The scheme for a `"wild"` or `"multinomial"` bootstrap; `None` resamples single rows."""
    n, dependence = len(points), run.dependence[0]
    if dependence is None and _bin_size(n, run) == 1:
        _check_reach(2 ** min(n - 1, 64), f"{n} rows", run, refuse=False)
        return None
    return signed_bins(points, bootstrap, run)


def signed_bins(points: Tensor, bootstrap: str, run: SeededRun) -> Signed:
    """As `one_sample_scheme`, but a small sample gets a bin for each row."""
    dependence = run.dependence[0]
    cut = cut_rows(points, dependence, "data", run)
    _check_signs(cut, dependence, "data", run)
    return Signed(bootstrap=bootstrap, **independent_bins([cut], points, run))


def two_sample_scheme(
    points: Tensor, n: int, bootstrap: str, run: SeededRun, *, few_rows_as_bins: bool = False
) -> TwoSampleScheme | None:
    """The scheme for the first `n` of `points` against the rest; `None` resamples single rows.

    Args:
        few_rows_as_bins: Whether a small sample gets a scheme too, with a bin for each row.
    """
    m = len(points) - n
    if run.dependence != (None, None):
        return _for_dependent_rows(points, n, bootstrap, run)
    size = _bin_size(min(n, m), run)
    counts = n // size, m // size
    # Beyond this, the larger sample's other bins would add time and no power.
    most = min(max(_MOST_BINS, 8 * min(counts)), _MOST_MOVING - min(counts))
    wild = row_bootstrap(bootstrap, counts[0], equal=n == m) == "wild"
    if size == 1 and (run.n_bins is None or min(counts) > _MOST_BINS or max(counts) <= most):
        _check_reach(_arrangements(n, m, wild), f"{n} and {m} rows", run, refuse=False)
        as_bins = few_rows_as_bins and n + m <= _MOST_BINS
        return _exchanged(points, (n, m), 1, (n, m), wild, run) if as_bins else None
    moving = min(counts[0], most), min(counts[1], most)
    _check_reach(_arrangements(*moving, wild), f"n_bins={run.n_bins}", run, refuse=True)
    return _exchanged(points, (n, m), size, moving, wild, run)


def paired_scheme(points: Tensor, run: SeededRun) -> Swapped:
    """The scheme for rows (x₁ … xₙ, y₁ … yₙ), in which xᵢ changes places with yᵢ alone."""
    n = len(points) // 2
    cut = cut_rows(points[:n], None, "pairs", run)
    _check_reach(_arrangements(len(cut), len(cut), wild=True), f"{n} pairs", run, refuse=False)
    number = run.seed.child("bins").numpy().permutation(2 * len(cut))
    source = np.argsort(number)
    return Swapped(
        partners=number.reshape(2, -1),
        in_first=source < len(cut),
        # A row and its partner share a condition, which makes them alike.
        dependent=source[:, None] % len(cut) == source % len(cut),
        **_common(Bins(number[np.concatenate([cut.of_row, len(cut) + cut.of_row])]), points, run),
    )


def row_bootstrap(bootstrap: str, n: int, *, equal: bool) -> str:
    """`bootstrap` for a first sample of `n` rows or bins, with `"auto"` filled in.

    Swapping pairs is the faster one, but few pairs have few arrangements.
    """
    if bootstrap != "auto":
        return bootstrap
    return "wild" if equal and n >= _FEWEST_PAIRS else "permutation"


def _bin_size(n_rows: int, run: SeededRun) -> int:
    if run.n_bins is None or 2 * run.n_bins > n_rows:
        return 1
    return n_rows // min(run.n_bins, _MOST_BINS)


def _exchanged(
    points: Tensor,
    sizes: tuple[int, int],
    size: int,
    moving: tuple[int, int],
    wild: bool,
    run: SeededRun,
) -> TwoSampleScheme:
    """Bins of `size` rows that change sides. Each sample's other rows stay in one more bin."""
    generator = run.seed.child("bins").numpy()
    first, second = (
        np.minimum(generator.permutation(rows) // size, count)
        for rows, count in zip(sizes, moving, strict=True)
    )
    counts = [first.max() + 1, second.max() + 1]
    # In a random order, not even the rounding errors know which sample a bin came from.
    number = generator.permutation(sum(counts))
    source = np.argsort(number)
    fields = _common(Bins(number[np.concatenate([first, counts[0] + second])]), points, run)
    fields["in_first"] = source < counts[0]
    if wild:
        return Swapped(partners=number.reshape(2, -1), **fields)
    stays = [np.arange(count) >= moves for count, moves in zip(counts, moving, strict=True)]
    return Permuted(strata=np.concatenate([stays[0], 2 * stays[1]])[source], **fields)


def _for_dependent_rows(points: Tensor, n: int, bootstrap: str, run: SeededRun) -> TwoSampleScheme:
    sides = list(zip((points[:n], points[n:]), run.dependence, ("data", "samples"), strict=True))
    clustered = all(each is not None and not each.serial for each in run.dependence)
    if clustered and bootstrap != "wild" and (scheme := _permuted_clusters(points, run)):
        return scheme
    if bootstrap == "permutation":
        raise ValueError(
            "bootstrap='permutation' needs both sides to be Clusters of one size, or neither to be "
            "Chains or Clusters; use bootstrap='auto'"
        )
    cuts = [cut_rows(*side, run) for side in sides]
    for cut, (_, dependence, name) in zip(cuts, sides, strict=True):
        _check_signs(cut, dependence, name, run)
    in_first = np.arange(sum(map(len, cuts))) < len(cuts[0])
    return WildTwoSample(in_first=in_first, **independent_bins(cuts, points, run))


def _permuted_clusters(points: Tensor, run: SeededRun) -> Permuted | None:
    """Clusters of one size can change sides, as single rows do; `None` if their sizes differ."""
    first, second = (
        np.unique(each.groups, return_inverse=True)[1] for each in run.dependence if each
    )
    counts = int(first.max()) + 1, int(second.max()) + 1
    clusters = np.concatenate([first, counts[0] + second])
    if len(set(np.bincount(clusters).tolist())) > 1 or min(counts) < 2:
        return None
    run = replace(run, n_bins=min(run.n_bins or _MOST_BINS, _MOST_BINS))
    size = _bin_size(min(counts), run)
    moving = min(counts[0] // size, _MOST_BINS), min(counts[1] // size, _MOST_BINS)
    what = f"{counts[0]} and {counts[1]} clusters"
    _check_reach(_arrangements(*moving, wild=False), what, run, refuse=True)
    scheme = _exchanged(points, counts, size, moving, False, run)
    assert isinstance(scheme, Permuted)
    bins = Bins(scheme.bins.of_row[clusters])
    return replace(scheme, bins=bins, dependent=np.eye(len(bins), dtype=bool))


def cut_rows(points: Tensor, dependence: Dependence | None, name: str, run: SeededRun) -> Cut:
    generator, n_bins = (
        run.seed.child("bins", name).numpy(),
        min(run.n_bins or _MOST_BINS, _MOST_BINS),
    )
    if dependence is None:
        count = len(points) // _bin_size(len(points), replace(run, n_bins=n_bins))
        return cut_at_random(len(points), count, generator)
    # The first rank's, since rounding could move an estimate across the end of a stretch.
    return run.plan.ranks.first(cut_dependent(points, dependence, n_bins, generator))


def independent_bins(cuts: list[Cut], points: Tensor, run: SeededRun) -> dict[str, Any]:
    """The fields of a scheme for the bins of `cuts`, one sample after the other."""
    starts = np.cumsum([0, *map(len, cuts)])
    of_row = np.concatenate([start + cut.of_row for start, cut in zip(starts, cuts, strict=False)])
    dependent = np.zeros((starts[-1], starts[-1]), bool)
    for start, cut in zip(starts, cuts, strict=False):
        dependent[start : start + len(cut), start : start + len(cut)] = cut.dependent
    return {
        **_common(Bins(of_row), points, run),
        "dependent": dependent if dependent.any() else None,
        "inflation": np.repeat([cut.inflation for cut in cuts], np.diff(starts)),
    }


def _common(bins: Bins, points: Tensor, run: SeededRun) -> dict[str, Any]:
    seed, device = run.seed.child("weights"), run.plan.device or points.device
    return {"bins": bins, "n_resamples": run.n_resamples, "seed": seed, "device": device}


def _arrangements(n: int, m: int, wild: bool) -> int:
    """How many different statistics resampling can give, or some very large number."""
    if wild:
        return int(2 ** (min(n, 64) - 1))
    return math.comb(n + m, min(n, m, 64)) // (2 if n == m else 1)


def _check_signs(cut: Cut, dependence: Dependence | None, name: str, run: SeededRun) -> None:
    """Refuse bins whose signs have too few patterns to reach α."""
    needed = max(4, math.ceil(1 - math.log2(run.alpha)))
    if len(cut) >= needed or (dependence is None and len(cut.of_row) == len(cut)):
        return
    if run.n_bins is not None and run.n_bins < needed:
        raise ValueError(f"n_bins must be at least {needed} to reach α; got {run.n_bins}")
    if cut.effective_size is None:
        raise ValueError(
            f"a test at α = {run.alpha:g} needs at least {needed} clusters, but the {name} "
            f"have {len(cut)}"
        )
    raise ShortChainError(
        f"the chains of the {name} have an effective size of {cut.effective_size:.0f} in "
        f"{len(cut.of_row):,} draws, which makes {len(cut)} of the {needed} independent stretches "
        f"that a test at α = {run.alpha:g} needs; run them for longer, or run more of them. "
        "Warm-up draws, and chains that disagree, also lower the effective size"
    )


def _check_reach(arrangements: int, what: str, run: SeededRun, *, refuse: bool) -> None:
    if arrangements * run.alpha >= 1:
        return
    problem = (
        f"with {what} there are only {arrangements} arrangements, too few for a p-value of "
        f"α = {run.alpha:g}, so the test cannot be expected to reject"
    )
    if refuse:
        raise ValueError(problem)
    warnings.warn(problem, stacklevel=2)
