"""The test of whether a model copies its training rows."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchgof.engine.execution import Device
from torchgof.engine.neighbours import nearest_rows
from torchgof.engine.ranks import Group
from torchgof.engine.weights import Permutation
from torchgof.io.arrays import ArrayLike, as_sample
from torchgof.io.dataframes import is_tabular
from torchgof.io.dependence import DependentRows, refuse_dependent_rows, unwrap_dependent
from torchgof.kernels import Kernel, Linear
from torchgof.kinds import Table, Vector
from torchgof.kinds.base import Rows
from torchgof.kinds.prepare import prepare
from torchgof.protocol.model import ModelOrSamples
from torchgof.runtime.errors import warn_of
from torchgof.runtime.options import check_probability
from torchgof.stat_tests.base import HypothesisTest
from torchgof.stat_tests.pvalues import Draws
from torchgof.stat_tests.results import CopyingResult
from torchgof.stat_tests.seeded_run import SeededRun

__all__ = ["CopyingTest", "shared_rows"]

_NEXT = 5
_COUNTS = tuple(2**power for power in range(2, 10))
_RATIO_STEPS = 1024
_FEWEST_SHARED, _LEAST_SHARE = 5, 0.02
_PROBE_ROWS, _WIDER, _STANDARD_ERRORS = 1024, 1.5, 5


@dataclass(frozen=True, kw_only=True)
class CopyingTest(HypothesisTest[CopyingResult]):
    """Tests whether samples lie closer to training rows than fresh real rows do.

    The null hypothesis is that the samples are distributed like real rows that the model has not
    seen. For each sample and each held-out row, r is its distance to the nearest training row over
    its mean distance to the next five. So a blurry model, which is near everything, is not blamed.
    Among the c rows with the smallest r, let u be the number of samples and v that of held-out
    rows. With q for the samples' share of all rows, the statistic is

        T = max over c = 4, 8, … 512 of  u log(u / qc) + v log(v / (1 − q)c),

    where a term counts as zero if u ≤ qc. Samples and held-out rows are permuted, so the level is
    exact. The cost is one distance from each of those rows to each training row, in bounded memory.
    The comparison with held-out rows follows
    [Meehan et al. (2020)](https://arxiv.org/abs/2004.05675); the statistic is a different one.

    `alpha`, `n_resamples`, `progress`, `tile_size`, `device` and `group` are those of
    `HypothesisTest`.

    Args:
        fdr: The expected share of false entries in the list of copies. To list k of m samples
            takes about m / (k · fdr) held-out rows.

    Examples:
        >>> train, held_out, samples = torch.randn(3, 300, 10)
        >>> samples[:20] = train[100:120] + 0.01 * torch.randn(20, 10)
        >>> (0, 100) in tg.CopyingTest()(held_out, samples, train=train, seed=0).copies
        True
    """

    fdr: float = 0.1

    name = "copying"
    unfit_for_reports = "look for a difference; for {}, give criticise train=..."

    def __post_init__(self) -> None:
        super().__post_init__()
        check_probability("fdr", self.fdr)

    def __call__(  # type: ignore[override]
        self,
        held_out: ArrayLike,
        model: ModelOrSamples,
        *,
        train: ArrayLike,
        seed: int | None = None,
        device: Device = None,
        group: Group = None,
    ) -> CopyingResult:
        """Test whether `model` copies rows of `train`.

        Args:
            held_out: Real rows that the model has not seen.
            model: Samples, or an object with `sample`.
            train: The rows that the model was trained on; at least six.
            seed: Repeats a result. By default one is drawn from torch's generator, and recorded.
            device: Where to compute, in place of the test's own `device`.
            group: The processes that share the work, in place of the test's own `group`.

        Returns:
            A `CopyingResult`, whose `copies` pair each copy with its training row.

        Raises:
            ValueError: If the rows are too few, or differ in shape.
            TypeError: If `held_out` or `model` is `Chains` or `Clusters`.
        """
        with self._running(seed, device, group) as run:
            if isinstance(held_out, DependentRows) or isinstance(model, DependentRows):
                refuse_dependent_rows(type(self).__name__)
            sides = _prepared(held_out, model, unwrap_dependent(train)[0], run)
            x, y, seen = _points(sides)
            as_sample(seen[: 1 + _NEXT], "train", min_rows=1 + _NEXT)
            for doubt in (
                doubts := (*_overlap_warnings(sides[0], sides[2]), *_scale_warnings(x, seen))
            ):
                warn_of(doubt)
            distances, nearest = nearest_rows(torch.cat([x, y]), seen, 1 + _NEXT, run.plan)
            # Where the next five are as near as can be, the row is a common one.
            ratios = (distances[:, 0] / distances[:, 1:].mean(1)).nan_to_num(1.0)
            # Or rows that repeat would be ordered by the precision in which their side is stored.
            ratios = (ratios * _RATIO_STEPS).round()
            ratios, nearest = run.plan.ranks.first((ratios, nearest[len(x) :, 0]))
            draws = _draws(ratios, len(x), len(seen), run)
            (pvalue,) = draws.pvalues()
            listed = _discoveries(ratios, len(x), self.fdr) if pvalue <= self.alpha else []
            copies = tuple((sample, int(nearest[sample])) for sample in listed)
            return CopyingResult(
                pvalue=pvalue, copies=copies, fdr=self.fdr, notes=doubts, **self._fields(draws, run)
            )

    def _kernels(self) -> list[Kernel]:
        return []


def shared_rows(one: Rows, other: Rows) -> int:
    """How many rows both have, if that is far more than two samples of one law would; else 0.

    It counts the rows that occur once in the larger set. By Good and Turing's rule, a fresh sample
    would meet about twice as many of those as that set has rows that occur twice.
    """
    small, large = sorted((one, other), key=len)
    for rows in (rows for rows in (small, large) if "fingerprints" not in rows.memo):
        rows.memo["fingerprints"] = np.unique(rows.kind.fingerprints(rows), return_counts=True)
    keys, counts = large.memo["fingerprints"]
    shared = int(np.isin(small.memo["fingerprints"][0], keys[counts == 1]).sum())
    expected = 2 * int((counts == 2).sum()) * len(small) / len(large)
    limit = 2 * expected + 4 * math.sqrt(expected) + max(_FEWEST_SHARED, _LEAST_SHARE * len(small))
    # Continuous rows never repeat; among discrete ones, a few may by luck have no twin.
    return shared if shared >= limit + 10 * bool((counts > 1).any()) else 0


def _overlap_warnings(held_out: Rows, train: Rows) -> list[str]:
    if not (shared := shared_rows(held_out, train)):
        return []
    return [
        f"{shared:,} rows of the data are also in train. The data must be rows that the model "
        "has not seen, or it looks better than it is, and its copies are missed."
    ]


def _scale_warnings(held_out: Tensor, train: Tensor) -> list[str]:
    """What to say if the two sets of real rows are far apart, or one is far wider."""
    x, y = (rows[:: len(rows) // _PROBE_ROWS + 1].cpu().double() for rows in (held_out, train))
    radii = [(rows - rows.mean(0)).norm(dim=1) for rows in (x, y)]
    narrow, wide = sorted(float(each.mean()) for each in radii)
    gap, pooled = float((x.mean(0) - y.mean(0)).norm()), torch.cat(radii)
    chance = _STANDARD_ERRORS * math.sqrt(1 / len(x) + 1 / len(y))
    is_wider = wide > _WIDER * narrow and wide - narrow > chance * float(pooled.std())
    is_apart = gap > max(wide, chance * float(pooled.square().mean().sqrt()))
    if not (is_wider or is_apart):
        return []
    spans = [f"from {float(rows.min()):.3g} to {float(rows.max()):.3g}" for rows in (x, y)]
    return [
        f"The data and train are on different scales: they are compared by values {spans[0]} and "
        f"{spans[1]}. Copies may be missed; prepare train as the data were prepared."
    ]


def _prepared(held_out: Any, model: ModelOrSamples, train: Any, run: SeededRun) -> list[Rows]:
    if isinstance(held_out, Rows):
        return [held_out, model, train]  # type: ignore[list-item]
    if is_tabular(train) and not is_tabular(held_out):  # whose names then order the columns
        seen, real = run.beside(prepare(train, "train", kind=Table()), held_out, "held_out")
    else:
        kind = Table() if is_tabular(held_out) else Vector()
        real, seen = run.beside(prepare(held_out, "held_out", kind=kind), train, "train")
    sides = [*run.beside(real, model), seen]
    for rows in sides:
        run.plan.ranks.agree_on(rows.name, rows.values)
        for doubt in rows.warnings:
            warn_of(doubt)
    return sides


def _points(sides: list[Rows]) -> list[Tensor]:
    """Any scale is the training rows' own, or the data would be treated unlike the samples."""
    if features := [side.features for side in sides if side.features is not None]:
        return features
    train = replace(sides[-1], is_typed=any(side.is_typed for side in sides))
    return list(map(train.kind.encoder(train, train.kind.has_units), sides))


def _draws(ratios: Tensor, n: int, n_train: int, run: SeededRun) -> Draws:
    size, share = len(ratios), 1 - n / len(ratios)
    shuffled = run.shuffled(size, ratios.device)  # which breaks ties
    is_sample = shuffled[ratios[shuffled].argsort(stable=True)] >= n
    labels = Permutation(is_sample, size - n, run.n_resamples, run.seed.child("weights"))
    sizes = [count for count in _COUNTS if count <= size // 2] or [size // 2]
    first = (labels.rows(slice(0, sizes[-1]), torch.float64) + labels.shift).round()
    total = first.new_tensor(sizes)[:, None]
    hits = torch.maximum(first.cumsum(0)[[count - 1 for count in sizes]], share * total)
    ratio = hits.xlogy(hits / (share * total)) + (total - hits).xlogy(
        (total - hits) / ((1 - share) * total)
    )
    values = ratio.amax(0, keepdim=True)
    return Draws(
        [Linear()], values, values.new_full((1,), 1e-9), "permutation", (n, size - n, n_train)
    )


def _discoveries(ratios: Tensor, n: int, fdr: float) -> list[int]:
    """The Benjamini–Hochberg list, from each sample's rank among the held-out rows."""
    held_out, samples = ratios[:n], ratios[n:]
    ordered, order = samples.sort(stable=True)
    below = torch.searchsorted(held_out.sort().values, ordered, right=True)
    places = torch.arange(1, len(samples) + 1, device="cpu")
    passed = (1 + below.double()) * len(samples) <= fdr * places.double() * (1 + len(held_out))
    return order[: int((places * passed).max())].tolist()
