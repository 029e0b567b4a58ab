"""The replicates of a parametric bootstrap, as batches that fit in memory."""

from collections.abc import Iterator
from typing import Any

import torch
from torch import Tensor
from torch.distributions import Distribution

from torchgof.engine.tiles import spans
from torchgof.inputs.samples import as_samples
from torchgof.inputs.seeds import Seed
from torchgof.models.protocol import draw
from torchgof.stat_tests.base import Run

__all__ = ["draw_replicates", "replicate_chunks", "replicate_tolerance"]

_CHUNK_ENTRIES = 2**21


def replicate_chunks(x: Tensor, run: Run, width: int = 0) -> Iterator[tuple[int, Seed]]:
    """The size and the seed of each batch of replicates of the data `x`.

    Args:
        width: How many numbers the caller holds for each row, if many.
    """
    entries = len(x) * max(len(x), x[0].numel(), width)
    chunks = spans(run.n_resamples, max(1, _CHUNK_ENTRIES // entries))
    for chunk in run.plan.track(chunks, "Simulating"):
        yield chunk.stop - chunk.start, run.seed.child("replicates", chunk.start)


def draw_replicates(model: Any, count: int, seed: Seed, x: Tensor) -> Tensor:
    """`count` samples of `model` in the shape and dtype of `x`, as `(count, n, *event)`."""
    rows = count * len(x)
    if isinstance(model, Distribution) and not model.batch_shape + model.event_shape:
        # As for its density, a law of one number stands for independent coordinates.
        samples = draw(model, count * x.numel(), seed, like=x).view(rows, *x.shape[1:])
    else:
        samples = draw(model, rows, seed, like=x)
    return as_samples(data=x, model=samples)[1].to(x.dtype).unflatten(0, (count, len(x)))


def replicate_tolerance(values: Tensor, dtype: torch.dtype) -> Tensor:
    """How far rounding can part equal statistics of separate samples, for `(K, 1 + B)` values."""
    typical = values.abs().nan_to_num(posinf=0).median(1).values
    return 256 * torch.finfo(dtype).eps * typical
