"""Losses that compare models which have only a density. KSD does not: it rewards a flat one."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchgof.comparison.scores import Score
from torchgof.discrepancies.gram import QUADRATIC_ROWS
from torchgof.discrepancies.ksd import ksd
from torchgof.io.arrays import flatten_events
from torchgof.kinds.base import Rows
from torchgof.kinds.prepare import drawn_from
from torchgof.protocol.bijections import to_unconstrained
from torchgof.protocol.support import is_constrained
from torchgof.report.report import Report
from torchgof.runtime.order_statistics import centres_and_spreads
from torchgof.runtime.precision import full_precision
from torchgof.scorecard.gauge import BINS, cut_into_bins
from torchgof.scorecard.intervals import random_signs, student_factors
from torchgof.stat_tests.base import HypothesisTest
from torchgof.stat_tests.results import DiffusionResult
from torchgof.stat_tests.seeded_run import SeededRun
from torchgof.stein import Discrete, Functional, Langevin
from torchgof.stein.base import Operator
from torchgof.stein.default_operator import build_operator

__all__ = ["RowLosses", "losses_of"]

_DIRECTIONS, _STEP = 8, 0.01


@dataclass(frozen=True, eq=False)
class RowLosses:
    """A proper loss of each row: its mean is smallest for the true model."""

    name: str
    values: Tensor
    """Empty if the operator has no such loss, and the KSD² stands in."""
    ksd2: float
    rows: Rows

    def score(self, alpha: float) -> Score:
        """The mean, with the scorecard's bootstrap."""
        if not len(self.values):
            return Score.of(self.ksd2, None, alpha)
        cut, values = cut_into_bins(self.rows, BINS), self.values.cpu().double()
        sums = np.bincount(cut.of_row, (values - values.mean()).numpy(), minlength=2 * BINS)
        signs, scale = random_signs(alpha).double(), cut.inflation * len(cut) / max(1, len(cut) - 1)
        noise = signs @ torch.from_numpy(sums) * student_factors(len(cut) - 1, len(signs))
        return Score.of(
            float(values.mean()), values.mean() + noise * scale**0.5 / len(values), alpha
        )


@torch.no_grad()
@full_precision()
def losses_of(
    model: Any, report: Report, test: HypothesisTest, rows: Rows, run: SeededRun
) -> RowLosses:
    """The loss that suits a model which cannot sample, on at most 20,000 rows."""
    if isinstance(report.test, DiffusionResult):
        return RowLosses("denoising loss", report.test.row_losses, report.test.ksd2, rows)
    rows, operator = drawn_from(rows, "losses", QUADRATIC_ROWS), getattr(test, "operator", None)
    x, stein = run.plan.place(rows.values), build_operator(model, None, operator)
    with run.seed.as_global():
        name, values, ksd2 = "KSD²", torch.empty(0), ksd(x, model, operator=operator).item()
        if isinstance(stein, Discrete):
            stays = 1 - stein.drifts(run.embed(stein, x)).cpu().double()
            name, values = "pseudo-likelihood", -stays.clamp(min=1e-12).log().sum(1)
        elif isinstance(stein, Langevin) and not isinstance(stein, Functional):
            name, values = "score matching", _score_matching(stein, x, run)
    return RowLosses(name, *run.plan.ranks.first((values.cpu(), ksd2)), rows)


def _score_matching(stein: Operator, x: Tensor, run: SeededRun) -> Tensor:
    """Hyvärinen's ½‖s‖² + div s, in units of each coordinate's spread.

    The divergence is by central differences, which see the jumps of a ReLU network's score too.
    """
    bijection, z = to_unconstrained(stein.model, x) if is_constrained(stein.model) else (None, x)
    spreads = centres_and_spreads(flatten_events(z))[1]

    def score(offsets: Tensor) -> Tensor:
        moved = z + (_STEP * spreads * offsets.to(z)).expand(len(z), -1).reshape(z.shape)
        rows = run.embed(stein, moved if bijection is None else bijection(moved))
        return (stein.drifts(rows) * spreads).cpu().double()

    d = len(spreads)
    directions: Iterable[Tensor] = torch.eye(min(d, _DIRECTIONS), device="cpu")
    if d > _DIRECTIONS:  # Hutchinson's estimate, with the same signs for every model
        generator = run.seed.child("directions").numpy()
        bits = (generator.integers(2, size=(len(z), d), dtype=np.int8) for _ in range(_DIRECTIONS))
        directions = (torch.from_numpy(2 * each - 1) for each in bits)
    slopes = [((score(v) - score(-v)) * v).sum(1) / (2 * _STEP) for v in directions]
    divergence = torch.stack(slopes).sum(0) / (1 if d <= _DIRECTIONS else _DIRECTIONS)
    return score(torch.zeros(d, device="cpu")).square().sum(1) / 2 + divergence
