"""Losses that compare models which have only a density. KSD does not: it rewards a flat one."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from torchgof.io.arrays import flatten_events
from torchgof.protocol.bijections import to_unconstrained
from torchgof.protocol.support import is_constrained
from torchgof.runtime.order_statistics import centres_and_spreads
from torchgof.stat_tests.pvalues import normal_pvalue
from torchgof.stat_tests.seeded_run import SeededRun
from torchgof.stein import Discrete, Functional, Langevin
from torchgof.stein.base import Operator

__all__ = ["RowLosses", "row_losses"]

_DIRECTIONS, _STEP = 8, 0.01


@dataclass(frozen=True, eq=False)
class RowLosses:
    """A proper loss of each row: its mean is smallest for the true model."""

    name: str
    values: Tensor

    def pvalue_against(self, best: "RowLosses") -> float:
        """That of the paired test of whether `best` is no better."""
        gaps = self.values - best.values
        return normal_pvalue(float(gaps.mean()), float(gaps.std()) / math.sqrt(len(gaps)))


def row_losses(stein: Operator, x: Tensor, run: SeededRun) -> RowLosses | None:
    """The loss that suits the operator; `None` if it has none."""
    if isinstance(stein, Discrete):
        stays = 1 - stein.drifts(run.embed(stein, x)).cpu().double()
        return RowLosses("pseudo-likelihood", -stays.clamp(min=1e-12).log().sum(1))
    if isinstance(stein, Langevin) and not isinstance(stein, Functional):
        return RowLosses("score matching", _score_matching(stein, x, run))
    return None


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
