"""The aggregated tests against the dense baseline, at equal kernels and resamples."""

from collections.abc import Callable, Iterator

import torch

import torchgof as tg
from benchmarks.speed.dense import Dense
from benchmarks.speed.measure import Figure, Work, seconds, shares
from torchgof.engine.matmul import matmul

B = 1999


def figures() -> Iterator[Figure]:
    yield from _mmdagg(500, 500, 49, ratio=5)
    yield from _mmdagg(1000, 1000, 784, ratio=5)
    yield from _mmdagg(500, 700, 49, ratio=3.5)
    yield from _mmdagg(2000, 2000, 49, ratio=6.5, share=70)
    yield from _ksdagg(1000, 50, ratio=1.8)


def _mmdagg(n: int, m: int, d: int, ratio: float, share: float | None = None) -> list[Figure]:
    x, y, test = torch.rand(n, d), torch.rand(m, d), tg.MMDAggTest()
    bandwidths = [part.bandwidth for part in test(x, y).components]
    return _against_dense(
        f"MMDAgg, n = {n}, m = {m}, d = {d}",
        lambda: test(x, y),
        lambda dense: dense.mmdagg(x, y, bandwidths[:10], bandwidths[10:]),
        operations=len(bandwidths) * (n if n == m else n + m) ** 2 * B,
        targets=(ratio, share),
    )


def _ksdagg(n: int, d: int, ratio: float) -> list[Figure]:
    x, model, test = torch.randn(n, d), tg.from_score(torch.neg), tg.KSDAggTest()
    bandwidths = [part.bandwidth for part in test(x, model).components]
    return _against_dense(
        f"KSDAgg, n = {n}, d = {d}",
        lambda: test(x, model),
        lambda dense: dense.ksdagg(x, -x, bandwidths),
        operations=len(bandwidths) * n**2 * B,
        targets=(ratio, None),
    )


def _against_dense(
    work: str,
    ours: Work,
    baseline: Callable[[Dense], object],
    operations: int,
    targets: tuple[float, float | None],
) -> list[Figure]:
    own, dense, helped = seconds(
        ours,
        lambda: baseline(Dense(B)),
        lambda: baseline(Dense(B, matmul)),
        rounds=3 if operations > 1e11 else 7,
    )
    return [
        Figure(f"{work} ({own:.2f} s): against dense", dense / own, "×", targets[0]),
        Figure("… against dense with the engine's product", helped / own, "×"),
        *shares("…", operations, own, targets[1]),
    ]
