"""Peak memory on top of the data."""

from collections.abc import Iterator

import torch

import torchgof as tg
from benchmarks.speed.measure import Figure, Work, added_memory


def figures() -> Iterator[Figure]:
    for name in ("MMDTest", "KSDTest"):
        megabytes, elapsed = added_memory(prepare, name, 20_000, 32)
        yield Figure(f"{name}, n = 20,000, d = 32 ({elapsed:.1f} s)", megabytes, " MB", at_most=500)


def prepare(name: str, n: int, d: int) -> Work:
    """The call of a test on normal data."""
    data = torch.randn(n, d)
    model = torch.randn(n, d) if "MMD" in name else tg.from_score(torch.neg)
    return lambda: getattr(tg, name)()(data, model, seed=0)
