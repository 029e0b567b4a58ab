"""How the rows of one sample are cut into bins that hardly depend on each other."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from torchgof.io.dependence import Dependence
from torchgof.runtime.order_statistics import mid_ranks

__all__ = ["Cut", "autocorrelation_time", "cut_at_random", "cut_dependent"]

_MOST_COLUMNS, _MOST_ENTRIES = 64, 2**22
_TIMES_IN_A_STRETCH = 1.5
_ENOUGH_CHAINS = 24


def autocorrelation_time(points: Tensor, chains: np.ndarray) -> float:
    """τ = 1 + 2 Σ ρₖ of the slowest thing that is watched: τ draws are worth one independent one.

    It watches each coordinate and its distance from the centre, both by their ranks. Chains that
    disagree with each other count as correlated at every lag.

    Args:
        points: The draws `(n, d)`, one chain after the other.
        chains: The chain of each, counted from zero.
    """
    lengths = np.bincount(chains)
    place = np.arange(len(chains)) - (np.cumsum(lengths) - lengths)[chains]
    slowest = 1.0
    for values in _watched(points.detach().cpu().double()):
        series = np.zeros((len(lengths), lengths.max()))
        series[chains, place] = values - values.mean()
        spectrum = np.square(np.abs(np.fft.rfft(series, 2 * series.shape[1]))).sum(0)
        slowest = max(slowest, _initial_sequence(np.fft.irfft(spectrum)[: series.shape[1]]))
    return slowest


def _watched(points: Tensor) -> list[np.ndarray]:
    """Of many coordinates, those that move least from draw to draw; and their main direction."""
    spread = points.std(0)
    moving = ((points - points.mean(0)) / spread)[:, spread > 0]
    count = max(4, min(_MOST_COLUMNS, _MOST_ENTRIES // len(points)))
    slow = moving[:, moving.diff(dim=0).square().mean(0).argsort()[:count]]
    if slow.shape[1] > 1:
        main = slow @ torch.linalg.eigh(slow.T @ slow).eigenvectors[:, -1:]
        slow = torch.cat([slow, main], 1)
    centred = (mid_ranks(slow) - 0.5).T.numpy()
    return [*centred, *np.abs(centred)]


def _initial_sequence(covariances: np.ndarray) -> float:
    """Geyer's (1992) estimate: sums of two lags at a time, while they are positive and falling."""
    if covariances[0] < 1e-9:
        return 1.0
    pairs = covariances[: len(covariances) // 2 * 2].reshape(-1, 2).sum(1) / covariances[0]
    return float(2 * np.minimum.accumulate(pairs).clip(min=0).sum() - 1)


@dataclass(frozen=True, eq=False)
class Cut:
    """The bins of one sample."""

    of_row: np.ndarray
    """The bin of each row, counted from zero."""
    dependent: np.ndarray
    """Which pairs of bins hold rows that depend on each other."""
    inflation: float = 1.0
    """The factor by which the bins understate the variance of their total."""
    effective_size: float | None = None
    """For chains, how many independent rows they are worth."""

    def __len__(self) -> int:
        return len(self.dependent)


def cut_at_random(n_rows: int, n_bins: int, generator: np.random.Generator) -> Cut:
    """Independent rows, in at most `n_bins` bins of about one size."""
    count = min(n_rows, n_bins)
    return Cut(generator.permutation(n_rows) % count, np.zeros((count, count), bool))


def cut_dependent(
    points: Tensor, dependence: Dependence, n_bins: int, generator: np.random.Generator
) -> Cut:
    """Clusters, or stretches of chains, in about `n_bins` bins at most."""
    groups = np.unique(dependence.groups, return_inverse=True)[1]
    lengths = np.bincount(groups)
    if not dependence.serial or len(lengths) >= _ENOUGH_CHAINS:
        merged = cut_at_random(len(lengths), n_bins, generator)
        return Cut(merged.of_row[groups], np.eye(len(merged), dtype=bool))

    time = autocorrelation_time(points, groups)
    wanted = max(_TIMES_IN_A_STRETCH * time, len(points) / n_bins)
    pieces = np.maximum(1, lengths // wanted).astype(np.int64)
    place = np.arange(len(groups)) - (np.cumsum(lengths) - lengths)[groups]
    of_row = (np.cumsum(pieces) - pieces)[groups] + place * pieces[groups] // lengths[groups]
    chain, number = np.repeat(np.arange(len(pieces)), pieces), np.arange(pieces.sum())
    adjacent = (chain[:, None] == chain) & (np.abs(number[:, None] - number) <= 1)
    # Each cut within a chain hides a covariance of about τ/2 draws' worth from the bootstrap.
    hidden = (pieces - 1).sum() * (time - 1 / time) / 2 / len(points)
    return Cut(of_row, adjacent, 1 / (1 - hidden), len(points) / time)
