"""What every test shares: its common settings, and the conditions that a call runs under."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from numbers import Real
from typing import Any, ClassVar, Generic, Literal, TypeVar

import torch

from torchgof.engine.execution import Device, ExecutionPlan, as_device
from torchgof.engine.ranks import Group, RankGroup
from torchgof.io.arrays import ArrayLike
from torchgof.io.columns import column_names
from torchgof.io.dependence import DependentRows, refuse_dependent_rows, unwrap_dependent
from torchgof.kernels.base import Kernel, check_kernel, describe
from torchgof.protocol.foreign import adapted, check_column_order
from torchgof.protocol.model import ModelOrSamples
from torchgof.runtime.former_names import KeepsFormerNames
from torchgof.runtime.modes import evaluating
from torchgof.runtime.options import check_choice, check_count, check_probability
from torchgof.runtime.precision import full_precision
from torchgof.stat_tests.pvalues import Draws
from torchgof.stat_tests.results import Result
from torchgof.stat_tests.seeded_run import SeededRun, Sides

__all__ = ["HypothesisTest", "R", "SingleKernelTest", "ranks_for"]

R = TypeVar("R", bound=Result, covariant=True)


@dataclass(frozen=True, kw_only=True)
class HypothesisTest(KeepsFormerNames, Generic[R]):
    """The settings that all tests take, by keyword.

    A test holds settings alone. Call it as `test(data, model)` to get a result. A test that
    resamples compares its statistic T with the values T₁ … T_B from B resamples:

        p = (1 + #{b: T_b ≥ T}) / (B + 1)

    Its level is *exact* if a true null hypothesis is rejected at most `alpha` of the time at every
    sample size, and *asymptotic* if that holds only as the sample grows.

    Args:
        alpha: The level: how often a true null hypothesis may be rejected.
        n_resamples: The number of resamples, B. The smallest p-value is 1/(B + 1).
        progress: Whether to show a bar; by default on a terminal, when the work is long.
        tile_size: Rows per block of the kernel matrix. It trades memory for speed, and changes a
            result by rounding alone.
        device: Where to compute, by default where the data are. The data stay where they are, and
            go there a block at a time.
        group: A `torch.distributed` process group to share the work with. All its ranks must make
            the same call with the same data, and get the same result.

    Raises:
        ValueError: If a setting is out of range, or `n_resamples` is too small for any p-value to
            reach `alpha`.
    """

    alpha: float = 0.05
    n_resamples: int = 1999
    progress: bool | None = None
    tile_size: int | None = None
    device: Device = None
    group: Group = field(default=None, repr=False)

    name: ClassVar[str]
    needs: ClassVar[Literal["samples", "density", "denoiser", "tokens"]] = "samples"
    """What it asks of a model."""
    fits_model: ClassVar[bool] = False
    """Whether it fits the model first, and tests the fit."""
    knows_kinds: ClassVar[bool] = False
    """Whether it takes rows of any kind with their conditions, as opposed to points."""
    unfit_for_reports: ClassVar[str] = ""
    """If its rejection does not mean that one model differs from the data, what to do instead."""
    _former_names: ClassVar[dict[str, str]] = {"_test": "run_test"}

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

    @property
    def is_near_linear(self) -> bool:
        """Whether its time on a large sample grows about in proportion to the rows."""
        return False

    def __call__(
        self,
        data: ArrayLike | DependentRows,
        model: ModelOrSamples | DependentRows,
        *,
        seed: int | None = None,
        device: Device = None,
        group: Group = None,
    ) -> R:
        """Test whether `model` fits `data`.

        Args:
            data: The real rows, `(n, *event)`. Tests with `n_bins`, and spectral equivalence tests,
                also take `Chains` and `Clusters`.
            model: For an MMD test, samples or an object with `sample`. For a KSD test, an object
                with `score` or `log_prob`. The test does not change it.
            seed: Repeats a result. By default one is drawn from torch's generator, and recorded.
            device: Where to compute, in place of the test's own `device`.
            group: The processes that share the work, in place of the test's own `group`.

        Returns:
            A `Result`, or a subclass of it, with the `pvalue` and whether to `reject`.

        Raises:
            ValueError: If the rows are too few, hold NaN or infinity, or differ in shape between
                the samples.
            TypeError: If the model lacks the method that the test needs, or the test cannot take
                dependent rows.
        """
        with self._running(seed, device, group) as run:
            return self._called(data, model, run)

    def run_test(self, data: ArrayLike, model: ModelOrSamples, run: SeededRun) -> R:
        """Compute the result. A subclass defines this method, and users call the test itself.

        It runs with gradients off and the random generators seeded.

        Args:
            data: The real rows, not yet validated.
            model: The model, or its samples.
            run: The seed and the settings of this call. `run.samples(data, model=model)` gives the
                validated data and samples, and `run.data(data)` the data alone.
        """
        raise NotImplementedError

    def _called(self, data: Any, source: Any, run: SeededRun) -> R:
        (rows, of_data), (other, of_model) = map(unwrap_dependent, (data, source))
        for dependence in filter(None, (of_data, of_model)):
            run.plan.ranks.agree_on("the groups", torch.from_numpy(dependence.groups))
        if self.needs == "density":
            check_column_order(other, column_names(rows))
        return self.run_test(rows, adapted(other), self._arranged(run, (of_data, of_model)))

    def _arranged(self, run: SeededRun, dependence: Sides) -> SeededRun:
        """`run`, with what decides how rows are resampled."""
        if any(dependence):
            refuse_dependent_rows(type(self).__name__)
        return run

    def _smallest_pvalue(self) -> float:
        return 1 / (self.n_resamples + 1)

    def _kernels(self) -> list[Kernel]:
        """The kernels that the user gave."""
        raise NotImplementedError

    @contextmanager
    def _running(self, seed: int | None, device: Device, group: Group) -> Iterator[SeededRun]:
        ranks = ranks_for(self, group)
        with ranks.together():
            target = as_device(self.device if device is None else device)
            plan, root = (
                ExecutionPlan(self.tile_size, self.progress, target, ranks),
                ranks.seed(seed),
            )
            self._agree_on_settings(ranks)
            with torch.no_grad(), full_precision(), root.as_global(), evaluating(*self._kernels()):
                yield SeededRun(root, plan, self.n_resamples, self.alpha)

    def _agree_on_settings(self, ranks: RankGroup) -> None:
        """Or each rank would add its share of another test."""
        if ranks.size == 1:
            return
        plain = {
            name: value
            for name, value in vars(self).items()
            if isinstance(value, Real | str | None) and name not in ("progress", "device", "group")
        }
        ranks.agree(f"the {self.name} test with {plain} and {[*map(describe, self._kernels())]}")
        for kernel in self._kernels():
            for name, tensor in kernel.named_parameters():
                ranks.agree_on(f"the kernel's {name}", tensor)

    def _identity(self, run: SeededRun) -> dict[str, Any]:
        """The fields of a result that say which test ran."""
        return {"method": self.name, "alpha": float(self.alpha), "seed": run.seed.value}

    def _fields(self, draws: Draws, run: SeededRun, index: int = 0) -> dict[str, Any]:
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
    """The base of the tests with one kernel. A subclass defines `name` and `run_test`.

    Args:
        kernel: The kernel; by default the test chooses one.
    """

    kernel: Kernel | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_kernel("kernel", self.kernel)

    def _kernels(self) -> list[Kernel]:
        return [] if self.kernel is None else [self.kernel]

    def _result(self, draws: Draws, run: SeededRun) -> Result:
        return Result(pvalue=draws.pvalues()[0], **self._fields(draws, run))


def ranks_for(test: Any, group: Group) -> RankGroup:
    """The processes that share a call: its `group`, or else that of `test`, which may be `None`."""
    return RankGroup(getattr(test, "group", None) if group is None else group)
