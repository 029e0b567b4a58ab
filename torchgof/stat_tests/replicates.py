"""The replicates of a parametric bootstrap, as batches that fit in memory."""

from collections.abc import Callable

import torch
from torch import Tensor
from torch.distributions import Distribution

from torchgof.engine.tiles import spans
from torchgof.io.arrays import as_samples
from torchgof.protocol.calls import device_of, draw
from torchgof.protocol.model import Model
from torchgof.runtime.order_statistics import medians
from torchgof.runtime.precision import send, widest_float
from torchgof.runtime.seeds import Seed
from torchgof.stat_tests.seeded_run import SeededRun

__all__ = ["draw_replicates", "replicate_tolerance", "simulate"]

_BATCH_ENTRIES = 2**21


def simulate(
    model: Model,
    x: Tensor,
    statistics: Callable[[Tensor], Tensor],
    run: SeededRun,
    *,
    n_kernels: int = 1,
    width: int = 0,
) -> Tensor:
    """The statistics `(n_kernels, B)` of replicates of the data `x`, which the ranks share out.

    Args:
        statistics: Maps samples `(R, n, *event)` of `model` to `(n_kernels, R)`.
        width: How many numbers `statistics` holds for each row, if many.
    """
    run.agree_on_model(model)
    device = run.plan.device or x.device
    values = torch.zeros(n_kernels, run.n_resamples, dtype=widest_float(device), device=device)
    like = send(x[:1], device_of(model) or x.device).expand(x.shape)
    # The batches do not depend on the number of ranks, so neither do the samples.
    entries = len(x) * max(len(x), x[0].numel(), width)
    for batch in run.plan.share(
        spans(run.n_resamples, max(1, _BATCH_ENTRIES // entries)), "Simulating"
    ):
        seed = run.seed.child("replicates", batch.start)
        values[:, batch] = statistics(draw_replicates(model, batch.stop - batch.start, seed, like))
    return run.plan.ranks.add(values)


def draw_replicates(model: Model, count: int, seed: Seed, x: Tensor) -> Tensor:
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
    typical = medians(values.abs().nan_to_num(posinf=0), 1)[:, 0]
    return 256 * max(torch.finfo(dtype).eps, torch.finfo(values.dtype).eps) * typical
