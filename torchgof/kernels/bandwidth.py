"""Rules that turn the distances within a sample into bandwidths.

A rule sees the pooled sample and never the labels, which keeps permutation tests exact, and it
has no absolute floors, which keeps p-values independent of the unit. `between_samples_grid` is the
one exception to both.
"""

from collections.abc import Callable, Sequence

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchgof.runtime.order_statistics import nth_smallest
from torchgof.runtime.precision import widest_float
from torchgof.runtime.seeds import Seed

__all__ = [
    "GRID_POINTS",
    "Rule",
    "between_samples_grid",
    "median",
    "median_multiples",
    "nonzero_distances",
    "quantile_grid",
    "subsample",
]

Rule = Callable[[Tensor], Tensor]
"""Maps distances `(*batch, pairs)`, with NaN for zero, to bandwidths `(candidates, *batch)`."""

MEDIAN_POINTS = 1000
GRID_POINTS = 500


def subsample(points: Tensor, seed: Seed, limit: int = MEDIAN_POINTS) -> Tensor:
    """At most `limit` rows of `(..., n, d)`, drawn uniformly."""
    if points.shape[-2] <= limit:
        return points
    chosen = seed.numpy().choice(points.shape[-2], limit, replace=False)
    return points[..., torch.as_tensor(chosen, device=points.device), :]


def nonzero_distances(points: Tensor, p: int) -> Tensor:
    """The distance of each pair of rows in the p-norm, with NaN in the place of zero."""
    *batch, n, d = points.shape
    if n < 2:
        return points.new_full((*batch, 1), torch.nan)
    samples = _squarable(points.detach()).reshape(-1, n, d).contiguous()
    samples = samples.cpu() if samples.is_mps else samples  # which has no pdist
    # pdist is slow at the end of a row that fills no whole register.
    samples = pad(samples, (0, -d % 8)) if d > 1 and samples.is_cpu else samples
    distances = torch.stack([torch.pdist(sample, p) for sample in samples]).view(*batch, -1)
    distances = distances.to(points.device)
    return distances.masked_fill_(distances == 0, torch.nan)


def median(distances: Tensor) -> Tensor:
    """The median heuristic."""
    lower, upper = _order_statistics(distances, lambda count: ((count - 1) // 2, count // 2))
    return _usable((lower + upper) / 2)[None]


def median_multiples(low: int, high: int) -> Rule:
    """The median times 2^low, ..., 2^high."""

    def rule(distances: Tensor) -> Tensor:
        middle = median(distances)
        return torch.cat([middle * 2.0**power for power in range(low, high + 1)])

    return rule


def quantile_grid(n_bandwidths: int, shrink: float) -> Rule:
    """A geometric grid from the 5% quantile over `shrink` to twice the 95% quantile."""

    def rule(distances: Tensor) -> Tensor:
        ends = _order_statistics(distances, lambda n: [round(q * (n - 1)) for q in (0.05, 0.95)])
        low, high = _usable(ends)
        return _geometric(low / shrink, 2 * high, n_bandwidths)

    return rule


def between_samples_grid(n_bandwidths: int, sizes: tuple[int, int], factor: float) -> Rule:
    """The grid of Schrab et al. (2023, section 5.2) times `factor`, for two samples of `sizes`."""

    def rule(distances: Tensor) -> Tensor:
        rows, columns = torch.triu_indices(sum(sizes), sum(sizes), 1, device=distances.device)
        between = distances[(rows < sizes[0]) & (columns >= sizes[0])].nan_to_num(0)
        least, low, most = _usable(nth_smallest(between, [0, len(between) // 20, len(between) - 1]))
        low = torch.where(least < 0.1, low.clamp(min=0.1), least)
        return factor * _geometric(low / 2, 2 * most.clamp(min=0.3), n_bandwidths)

    return rule


def _geometric(low: Tensor, high: Tensor, count: int) -> Tensor:
    steps = [i / (count - 1) for i in range(count)] if count > 1 else [0.5]
    return torch.stack([low ** (1 - t) * high**t for t in steps])


def _squarable(points: Tensor) -> Tensor:
    """`points` in a dtype in which squared distances neither overflow nor vanish."""
    size = float(points.abs().max())
    for dtype in (points.dtype, widest_float(points.device)):
        limit = torch.finfo(dtype).max ** (1 / 3)
        if not (0 < size < 1 / limit or size > limit):
            return points.to(dtype)
    raise ValueError(
        f"distances between values of size {size:.0e} cannot be computed; rescale them"
    )


def _order_statistics(distances: Tensor, places: Callable[[int], Sequence[int]]) -> Tensor:
    """`(places, *batch)`: each sample's sorted distances, at the `places` for their number."""
    samples = distances.reshape(-1, distances.shape[-1])
    counts = (samples.shape[1] - samples.isnan().count_nonzero(1)).tolist()
    # NaN sorts last, so it is reached only if there is nothing else.
    found = [nth_smallest(each, places(max(1, n))) for each, n in zip(samples, counts, strict=True)]
    return torch.stack(found, 1).view(-1, *distances.shape[:-1])


def _usable(bandwidths: Tensor) -> Tensor:
    """Where all points coincide, any bandwidth will do."""
    return bandwidths.nan_to_num(1.0, posinf=torch.inf).to(widest_float(bandwidths.device))
