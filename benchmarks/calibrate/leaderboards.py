"""Fields of models whose true order is known, and what a study can count of their leaderboard."""

import functools
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

import torchgof as tg
from benchmarks.calibrate.cases.wrong_models import sized
from benchmarks.calibrate.scorecards import once
from torchgof.runtime.seeds import Seed

__all__ = ["CallsAnyWorse", "CoversMetric", "HoldsRanks", "field", "gaussians", "recipes"]

_TRUTH_REPEATS = 300


def field(source: str, n: int, faults: list[float]) -> tuple[Any, ...]:
    """A model for each of `faults`, as for `sized`. A larger one is truly worse."""
    models = {k: sized(source, 2, n, fault)[1] for k, fault in enumerate(faults)}
    return sized(source, n, 2, 0)[0], models, {"faults": faults}


def recipes(source: str, n: int, count: int) -> tuple[Any, ...]:
    """Two sets of `count` runs of one recipe, whose fault varies from run to run."""

    def runs() -> tg.Runs:
        return tg.Runs(
            sized(source, 2, n, 0.3 + 0.4 * float(torch.rand(())))[1] for _ in range(count)
        )

    return sized(source, n, 2, 0)[0], {0: runs(), 1: runs()}, {"faults": [0.5, 0.5]}


class CallsAnyWorse:
    """Whether any of equally wrong models is called worse than another."""

    alpha = 0.05

    def __call__(self, data: Any, models: Any, *, faults: list[float], seed: int) -> bool:
        ranks = tg.compare_models(data, models, rank_only=True, seed=seed).ranks
        return any(low > 1 for low, _ in ranks.values())


class HoldsRanks:
    """Whether every model's range holds all the ranks that it truly has, ties included."""

    alpha = 0.05

    def __call__(self, data: Any, models: Any, *, faults: list[float], seed: int) -> bool:
        ranks = tg.compare_models(data, models, rank_only=True, seed=seed).ranks
        return all(
            low <= 1 + sum(f < faults[k] for f in faults)
            and sum(f <= faults[k] for f in faults) <= high
            for k, (low, high) in ranks.items()
        )


def gaussians(n: int, d: int, shift: float, scale: float) -> tuple[Any, ...]:
    """Standard normal rows, and samples with that mean and standard deviation in each column."""
    return *_pair(n, d, shift, scale), {"law": (n, d, shift, scale)}


@dataclass(frozen=True)
class CoversMetric:
    """Whether a metric's interval holds its mean; or for `frechet_infinity`, the closed form."""

    name: str
    alpha = 0.05

    def __call__(self, data: Any, model: Any, *, law: Any, seed: int) -> bool:
        found = _intervals(data, model, seed=seed)[self.name]
        return found.low <= _truths(*law)[self.name] <= found.high


def _pair(n: int, d: int, shift: float, scale: float) -> tuple[Tensor, Tensor]:
    return torch.randn(n, d), shift + scale * torch.randn(n, d)


@once
def _intervals(data: Any, model: Any, *, seed: int) -> dict[str, tg.Estimate]:
    return tg.standard_metrics(data, model, intervals=True, seed=seed)


@functools.cache
def _truths(n: int, d: int, shift: float, scale: float) -> dict[str, float]:
    with Seed(0).child("truths").as_global():
        runs = [tg.standard_metrics(*_pair(n, d, shift, scale)) for _ in range(_TRUTH_REPEATS)]
    means = {name: sum(each[name] for each in runs) / len(runs) for name in runs[0]}
    return means | {"frechet_infinity": d * (shift**2 + (scale - 1) ** 2)}
