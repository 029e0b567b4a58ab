"""What every test shares: its common settings, and the conditions that a call runs under."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from numbers import Real
from typing import Any, ClassVar, Generic, TypeVar

import torch

from torchgof.engine.plan import Device, Plan, as_device
from torchgof.engine.team import Team
from torchgof.inputs.modes import evaluating
from torchgof.inputs.options import check_choice, check_count, check_probability
from torchgof.inputs.precision import full_precision
from torchgof.kernels.base import Kernel, check_kernel, describe
from torchgof.stat_tests.pvalues import Draws
from torchgof.stat_tests.results import Result
from torchgof.stat_tests.run import Run

__all__ = ["HypothesisTest", "R", "SingleKernelTest", "team_for"]

R = TypeVar("R", bound=Result, covariant=True)


@dataclass(frozen=True, kw_only=True)
class HypothesisTest(Generic[R]):
    """The settings that all tests take, by keyword.

    Args:
        alpha: The level: how often a true null hypothesis may be rejected.
        n_resamples: B. The smallest p-value is 1/(B + 1).
        progress: Whether to show a bar; by default on a terminal, when the work is long.
        tile_size: Rows per block of the kernel matrix. It trades memory for speed, and changes a
            result by rounding alone.
        device: Where to compute, by default where the data are. The data stay where they are, and
            go there a block at a time.
        group: A `torch.distributed` process group to share the work with. All its ranks must make
            the same call with the same data, and get the same result.
    """

    alpha: float = 0.05
    n_resamples: int = 1999
    progress: bool | None = None
    tile_size: int | None = None
    device: Device = None
    group: Any = field(default=None, repr=False)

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

    def __call__(
        self,
        data: Any,
        model: Any,
        *,
        seed: int | None = None,
        device: Device = None,
        group: Any = None,
    ) -> R:
        """Test `data`, of shape `(n, *event)`, against `model`.

        Args:
            model: For an MMD test, samples or an object with `sample`. For a KSD test, an object
                with `score` or `log_prob`. It is left as it is.
            seed: Repeats a result. By default one is drawn from torch's generator, and recorded.
            device: Overrides the test's setting.
            group: Likewise.
        """
        with self._running(seed, device, group) as run:
            return self._test(data, model, run)

    def _test(self, data: Any, model: Any, run: Run) -> R:
        raise NotImplementedError

    def _smallest_pvalue(self) -> float:
        return 1 / (self.n_resamples + 1)

    def _kernels(self) -> list[Kernel]:
        """The kernels that the user gave."""
        raise NotImplementedError

    @contextmanager
    def _running(self, seed: int | None, device: Device, group: Any) -> Iterator[Run]:
        team = team_for(self, group)
        with team.together():
            target = as_device(self.device if device is None else device)
            plan, root = Plan(self.tile_size, self.progress, target, team), team.seed(seed)
            self._agree_on_settings(team)
            with torch.no_grad(), full_precision(), root.as_global(), evaluating(*self._kernels()):
                yield Run(root, plan, self.n_resamples)

    def _agree_on_settings(self, team: Team) -> None:
        """Or each rank would add its share of another test."""
        if team.size == 1:
            return
        plain = {
            name: value
            for name, value in vars(self).items()
            if isinstance(value, Real | str) and name not in ("progress", "device")
        }
        team.agree(f"the {self.name} test with {plain} and {[*map(describe, self._kernels())]}")
        for kernel in self._kernels():
            for name, tensor in kernel.named_parameters():
                team.agree_on(f"the kernel's {name}", tensor)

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
class SingleKernelTest(HypothesisTest[R]):
    """A test with one kernel."""

    kernel: Kernel | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_kernel("kernel", self.kernel)

    def _kernels(self) -> list[Kernel]:
        return [] if self.kernel is None else [self.kernel]

    def _result(self, draws: Draws, run: Run) -> Result:
        return Result(pvalue=draws.pvalues()[0], **self._fields(draws, run))


def team_for(test: Any, group: Any) -> Team:
    """The processes that share a call: its `group`, or else that of `test`, which may be `None`."""
    return Team(getattr(test, "group", None) if group is None else group)
