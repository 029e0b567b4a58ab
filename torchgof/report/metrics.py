"""The scores that papers report, on whatever `criticise` takes."""

from torchgof.engine.execution import Device, ExecutionPlan, as_device
from torchgof.features.embedding import Features
from torchgof.kinds.base import Kind
from torchgof.kinds.prepare import RowSource
from torchgof.protocol.model import Model
from torchgof.report.comparison import Comparison
from torchgof.report.reference import Reference
from torchgof.runtime.options import as_seed
from torchgof.stat_tests.seeded_run import SeededRun

__all__ = ["standard_metrics"]


def standard_metrics(
    data: RowSource,
    model: Model | RowSource,
    *,
    features: Features | None = None,
    n_samples: int | None = None,
    seed: int | None = None,
    device: Device = None,
    kind: str | Kind | None = None,
) -> dict[str, float]:
    """Compute the usual scores of a generative model, such as the Fréchet distance.

    They use all rows, in bounded memory. None has an error bar. The keys of the result are:

    - `frechet`: the Fréchet distance between Gaussians with the two samples' means and covariances,
      as in [Heusel et al. (2017)](https://arxiv.org/abs/1706.08500).

    - `kid`: the unbiased MMD² with the kernel (x·y/d + 1)³, as in
      [Bińkowski et al. (2018)](https://arxiv.org/abs/1801.01401).

    - `cmmd`: 1000 times the biased MMD² with the kernel exp(−‖x − y‖²/200), as in
      [Jayasumana et al. (2024)](https://arxiv.org/abs/2401.09603).

    - `kad`: 100 times the unbiased MMD² with a Gaussian kernel at the real rows' median distance,
      as in [Chung et al. (2025)](https://arxiv.org/abs/2502.15602).

    - `precision` and `recall` of [Kynkäänniemi et al. (2019)](https://arxiv.org/abs/1904.06991),
      and `density` and `coverage` of [Naeem et al. (2020)](https://arxiv.org/abs/2002.09797), with
      5 neighbours.

    Args:
        data: The real rows, as for `criticise`.
        model: Samples, or a model that can sample.
        features: As for `criticise`. A score compares with a published one only under the same
            network and preprocessing.
        n_samples: As for `criticise`.
        seed: Repeats the model's samples.
        device: Where to compute.
        kind: What the data are, as for `criticise`.

    Returns:
        A dict from those names to numbers.

    Examples:
        >>> scores = tg.standard_metrics(torch.randn(2000, 2), torch.randn(2000, 2) + 1)
        >>> round(scores["frechet"])
        2
    """
    target = as_device(device)
    reference = Reference.of(data, features=features, kind=kind, n_samples=n_samples, device=target)
    run = SeededRun(as_seed(seed), ExecutionPlan(device=target))
    return Comparison.of(reference, model, run).standard_metrics(run)
