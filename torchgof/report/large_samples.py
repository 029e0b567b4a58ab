"""How a report stays near-linear in time on a large sample, and says so."""

import math
from collections.abc import Callable

import torch
from torch import Tensor

from torchgof.discrepancies.gram import QUADRATIC_ROWS
from torchgof.runtime.seeds import Seed

__all__ = ["in_groups", "subset"]

_GROUP_ROWS = 5000


def in_groups(score: Callable[..., Tensor], *samples: Tensor, seed: Seed) -> Tensor:
    """`score(*samples)`, a value for each row of each sample, from random groups if they are large.

    Every row is in a group, and a mean over a random group estimates the full mean without bias.
    """
    if sum(map(len, samples)) <= QUADRATIC_ROWS:
        return score(*samples)
    splits = [
        _shuffled(len(rows), seed.child(i)).tensor_split(math.ceil(len(rows) / _GROUP_ROWS))
        for i, rows in enumerate(samples)
    ]
    starts = [sum(map(len, samples[:index])) for index in range(len(samples))]
    totals, counts = torch.zeros(2, sum(map(len, samples)), dtype=torch.float64, device="cpu")
    # The groups of a smaller sample take turns.
    for turn in range(max(map(len, splits))):
        groups = [split[turn % len(split)] for split in splits]
        places = torch.cat([start + group for start, group in zip(starts, groups, strict=True)])
        totals[places] += score(*(s[g] for s, g in zip(samples, groups, strict=True))).cpu()
        counts[places] += 1
    return totals / counts


def subset(sample: Tensor, seed: Seed) -> Tensor:
    """At most `QUADRATIC_ROWS` of the rows, drawn uniformly."""
    if len(sample) <= QUADRATIC_ROWS:
        return sample
    return sample[_shuffled(len(sample), seed)[:QUADRATIC_ROWS]]


def _shuffled(n: int, seed: Seed) -> Tensor:
    return torch.randperm(n, generator=seed.child("groups").generator(), device="cpu")
