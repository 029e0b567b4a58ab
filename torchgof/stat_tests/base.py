"""What every test shares: its common settings, its seed, and the conditions that it runs under."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, ClassVar

import torch
from torch import Tensor

from torchgof.engine.plan import Plan
from torchgof.inputs.modes import evaluating
from torchgof.inputs.options import check_choice, check_count, check_probability
from torchgof.inputs.precision import full_precision
from torchgof.inputs.samples import as_sample, as_samples, is_array
from torchgof.inputs.seeds import Seed
from torchgof.kernels.base import Kernel, check_kernel
from torchgof.models.protocol import draw
from torchgof.stat_tests.pvalues import Draws
from torchgof.stat_tests.results import Result

__all__ = ["HypothesisTest", "Run", "Selector", "SingleKernelTest", "two_samples"]

Selector = Callable[[Tensor], list[Kernel]]
"""Chooses a test's kernels from points `(*batch, n, d)`, without knowing their labels."""


@dataclass(frozen=True)
class Run:
    """One call of a test."""

    seed: Seed
    plan: Plan
    n_resamples: int

    def by_median(self, kernel: Kernel) -> Selector:
        """Selects `kernel` alone, with the median heuristic for a missing bandwidth."""
        return lambda points: [kernel.adapt(points, self.seed.child("bandwidth").value)]

    def shuffled(self, n: int, device: torch.device, purpose: str = "order") -> Tensor:
        """A random order of `n` rows."""
        return torch.randperm(
            n, generator=self.seed.child(purpose).generator(device), device=device
        )


@dataclass(frozen=True, kw_only=True)
class HypothesisTest:
    """The settings that all tests take, by keyword.

    Args:
        alpha: The level: how often a true null hypothesis may be rejected.
        n_resamples: B. The smallest p-value is 1/(B + 1).
        progress: Whether to show a bar; by default on a terminal, when the work is long.
        tile_size: Rows per block of the kernel matrix. It trades memory for speed, and changes a
            result by rounding alone.
    """

    alpha: float = 0.05
    n_resamples: int = 1999
    progress: bool | None = None
    tile_size: int | None = None

    name: ClassVar[str]

    def __post_init__(self) -> None:
        check_probability("alpha", self.alpha)
        check_count("n_resamples", self.n_resamples)
        check_choice("progress", self.progress, (None, True, False))
        if self.tile_size is not None:
            check_count("tile_size", self.tile_size)
        if self.alpha < self._smallest_pvalue():
            raise ValueError(
                f"alpha={self.alpha:g} is below {self._smallest_pvalue():.3g}, the smallest "
                f"p-value that n_resamples={self.n_resamples} can reach, so the test could never "
                f"reject; raise n_resamples to {1 / self.alpha:.0f} or more"
            )

    def _smallest_pvalue(self) -> float:
        return 1 / (self.n_resamples + 1)

    def _kernels(self) -> list[Kernel]:
        """The kernels that the user gave."""
        raise NotImplementedError

    @contextmanager
    def _running(self, seed: int | None) -> Iterator[Run]:
        root = Seed.of(seed)
        with torch.no_grad(), full_precision(), root.as_global(), evaluating(*self._kernels()):
            yield Run(root, Plan(self.tile_size, self.progress), self.n_resamples)

    def _identity(self, run: Run) -> dict[str, Any]:
        """The fields of a result that say which test ran."""
        return {"method": self.name, "alpha": float(self.alpha), "seed": run.seed.value}

    def _fields(self, draws: Draws, run: Run, index: int = 0) -> dict[str, Any]:
        """The fields of a result, but for its p-value, from the draws of kernel `index`."""
        values = draws.values[index].cpu()
        return {
            **self._identity(run),
            "statistic": values[0].item(),
            "kernel": draws.kernels[index],
            "bootstrap": draws.bootstrap,
            "sizes": draws.sizes,
            "null_distribution": values[1:].clone(),
        }


@dataclass(frozen=True)
class SingleKernelTest(HypothesisTest):
    """A test with one kernel."""

    kernel: Kernel | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_kernel("kernel", self.kernel)

    def _kernels(self) -> list[Kernel]:
        return [] if self.kernel is None else [self.kernel]

    def _result(self, draws: Draws, run: Run) -> Result:
        return Result(pvalue=draws.pvalues()[0], **self._fields(draws, run))


def two_samples(run: Run, data: Any, **models: Any) -> list[Tensor]:
    """The data and, for each model, its samples: the given ones, or as many as the data has."""
    for name, model in models.items():
        if not is_array(model):
            like = as_sample(data, "data")
            models[name] = draw(model, len(like), run.seed.child(name), like=like)
    return as_samples(data=data, **models)
