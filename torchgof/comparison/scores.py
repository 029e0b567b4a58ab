"""Numbers with bootstrap draws, and which gaps between them are beyond chance.

All models share the real rows and the bootstrap's signs, so the noise that they share cancels in
the difference of their draws.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import NormalDist
from typing import Self

import torch
from torch import Tensor

from torchgof.findings.estimate import Estimate
from torchgof.runtime.seeds import Seed
from torchgof.scorecard.intervals import quantiles
from torchgof.stat_tests.pvalues import normal_quantiles

__all__ = ["Score", "mean_of_runs", "simultaneous_pvalues"]

_DRAWS = 9999


@dataclass(frozen=True, eq=False)
class Score:
    """A size, a distance or a loss of one model. Lower is better."""

    estimate: Estimate
    draws: Tensor | None = None
    """`(B,)`: what its true value may be; `None` if the rows say nothing of its error."""

    @classmethod
    def of(cls, value: float, draws: Tensor | None, alpha: float) -> Self:
        if draws is None:
            return cls(Estimate(value, -math.inf, math.inf))
        low, high = quantiles(draws, alpha).tolist()
        return cls(Estimate(value, min(low, value), max(high, value)), draws)

    @classmethod
    def of_runs(cls, runs: Sequence[Self], seed: Seed, alpha: float, least: float) -> Self:
        """The mean over training runs. Their spread adds Student's t to the noise of the rows.

        Args:
            least: The smallest value that it can have.
        """
        values = torch.tensor(
            [each.estimate.value for each in runs], dtype=torch.float64, device="cpu"
        )
        draws = [each.draws for each in runs if each.draws is not None]
        shared = torch.stack(draws).mean(0) if len(draws) == len(runs) else None
        if shared is not None:
            t = torch.from_numpy(seed.numpy().standard_t(len(runs) - 1, len(shared)))
            shared = (shared + t * float(values.std()) / math.sqrt(len(runs))).clamp(min=least)
        return cls.of(float(values.mean()), shared, alpha)

    def less(self, other: Self, alpha: float) -> Self:
        """The gap."""
        value = self.estimate.value - other.estimate.value
        if self.draws is None or other.draws is None:
            return self.of(value, None, alpha)
        return self.of(value, self.draws - other.draws, alpha)


def mean_of_runs(runs: Sequence[Estimate], seed: Seed, alpha: float) -> Estimate:
    """`Score.of_runs` for numbers that have intervals but no draws."""
    noise = normal_quantiles(_DRAWS) / (2 * NormalDist().inv_cdf(1 - alpha / 2))
    scores = [Score(each, each.value + (each.high - each.low) * noise) for each in runs]
    return Score.of_runs(scores, seed, alpha, -math.inf).estimate


def simultaneous_pvalues(gaps: Sequence[Score], alpha: float) -> list[float]:
    """For each gap that of its being zero, adjusted for the family-wise error over all of them.

    Each is held against the largest error of any, in units of each one's own interval. So a gap of
    few runs, whose errors have heavy tails, does not blunt the others.
    """
    known = {
        k: each.draws - each.estimate.value for k, each in enumerate(gaps) if each.draws is not None
    }
    if not known:
        return [1.0] * len(gaps)
    errors = torch.stack([*known.values()]).abs()
    units = errors.sort().values[:, int((1 - alpha) * errors.shape[1])].clamp(min=1e-9)
    largest = (errors / units[:, None]).amax(0)
    observed = units.new_tensor([abs(gaps[k].estimate.value) for k in known]) / units
    pvalues = (1 + (largest >= observed[:, None]).sum(1)).double() / (1 + len(largest))
    found = dict(zip(known, pvalues.tolist(), strict=True))
    return [found.get(k, 1.0) for k in range(len(gaps))]
