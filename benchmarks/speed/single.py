"""The single-kernel tests against the machine's rate of matrix products."""

from collections.abc import Iterator

from benchmarks.speed.measure import Figure, seconds, shares
from benchmarks.speed.memory import prepare


def figures() -> Iterator[Figure]:
    for name in ("MMDTest", "KSDTest"):
        (elapsed,) = seconds(prepare(name, 10_000, 50))
        work = f"{name}, n = 10,000, d = 50 ({elapsed:.2f} s)"
        yield from shares(work, 10_000**2 * 1999, elapsed, at_least=75)
