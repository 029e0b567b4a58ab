"""The replicates of a parametric bootstrap, as batches that fit in memory."""

from collections.abc import Iterator

import torch
from torch import Tensor

from torchgof.engine.tiles import spans
from torchgof.inputs.seeds import Seed
from torchgof.stat_tests.base import Run

__all__ = ["replicate_chunks", "replicate_tolerance"]

_CHUNK_ENTRIES = 2**21


def replicate_chunks(x: Tensor, run: Run) -> Iterator[tuple[int, Seed]]:
    """The size and the seed of each batch of replicates of the data `x`."""
    entries = len(x) * max(len(x), x[0].numel())
    chunks = spans(run.n_resamples, max(1, _CHUNK_ENTRIES // entries))
    for chunk in run.plan.track(chunks, "Simulating"):
        yield chunk.stop - chunk.start, run.seed.child("replicates", chunk.start)


def replicate_tolerance(values: Tensor, dtype: torch.dtype) -> Tensor:
    """How far rounding can part equal statistics of separate samples, for `(K, 1 + B)` values."""
    typical = values.abs().nan_to_num(posinf=0).median(1).values
    return 256 * torch.finfo(dtype).eps * typical
