"""What the composite tests share: fit, measure, and resample."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, ClassVar, cast

import torch
from torch import Tensor, nn

from torchgof.engine.execution import ExecutionPlan
from torchgof.fitting.objectives import OBJECTIVES
from torchgof.fitting.objectives.base import Objective
from torchgof.fitting.replicas import Replicas
from torchgof.fitting.trainer import Trainer
from torchgof.io.arrays import ArrayLike
from torchgof.kernels import Kernel
from torchgof.kernels.base import check_kernel
from torchgof.protocol.model import Model, ModelOrSamples
from torchgof.runtime.errors import warn_of
from torchgof.runtime.modes import duplicate, evaluating
from torchgof.runtime.options import check_choice, check_count
from torchgof.stat_tests.aggregation import aggregate
from torchgof.stat_tests.base import HypothesisTest
from torchgof.stat_tests.composite.refits import Estimator, Procedure
from torchgof.stat_tests.pvalues import Draws
from torchgof.stat_tests.replicates import replicate_tolerance
from torchgof.stat_tests.results import CompositeResult
from torchgof.stat_tests.seeded_run import SeededRun

__all__ = ["CompositeTest", "kernels_of_fits", "shifted_to"]


@dataclass(frozen=True)
class CompositeTest(HypothesisTest[CompositeResult]):
    """The settings of the tests of whether the data come from any member of a family.

    The test fits a copy of the model to the data, and its statistic is the squared discrepancy of
    the data from that copy. The result holds the copy. The level is asymptotic, and needs a fit
    with little bias; a fit by minimum KSD warns when its bias may be large. See
    [Key et al. (2025)](https://arxiv.org/abs/2111.10275).

    Args:
        kernel: With `bootstrap="wild"` also a list, to aggregate over; each gets its own fit. A
            missing bandwidth is the median distance in the data.
        estimator: A `Trainer`'s objective or its name, which then uses the test's kernel and
            operator; a `Trainer`; or a function `(model, data) -> fitted model`.
        bootstrap: `"parametric"` samples from the fit and repeats the whole procedure, by default
            299 times. A model with only a density is sampled by `MALA`. `"wild"` fits once, and is
            conservative.
        batched: Whether a `Trainer`'s refits run as one batch, rather than in turn.
    """

    kernel: Kernel | Sequence[Kernel] | None = None
    _: KW_ONLY
    estimator: str | Objective | Estimator
    bootstrap: str = "parametric"
    batched: bool = True
    n_resamples: int = None  # type: ignore[assignment]

    _bootstraps: ClassVar[tuple[str, ...]] = ("parametric", "wild")

    fits_model = True

    def __post_init__(self) -> None:
        check_choice("bootstrap", self.bootstrap, self._bootstraps)
        if self.n_resamples is None:
            object.__setattr__(self, "n_resamples", 299 if self.bootstrap == "parametric" else 1999)
        super().__post_init__()
        if not (isinstance(self.estimator, Trainer | Objective) or callable(self.estimator)):
            check_choice("estimator, unless a Trainer or a function,", self.estimator, OBJECTIVES)
        if isinstance(self.kernel, Sequence):
            check_choice("with a list of kernels, bootstrap", self.bootstrap, ("wild",))
            check_count("the number of kernels", len(self.kernel))
        for kernel in self._kernels():
            check_kernel("kernel", kernel, optional=False)

    def run_test(self, data: ArrayLike, model: ModelOrSamples, run: SeededRun) -> CompositeResult:
        """Fit a copy of the model, and compare its discrepancy with the bootstrap's.

        Args:
            data: The real rows.
            model: The family, as a model whose parameters are to be fitted.
            run: The seed and the settings of this call.

        Raises:
            FitError: If the fit to the data fails.
        """
        # A fit needs all rows at once, so they go to the device whole.
        x = run.plan.place(run.data(data))
        if run.plan.device is not None and isinstance(model, nn.Module):
            model = duplicate(model).to(x.device)
        fits, parts = [], []
        for kernel in [*self._kernels()] or (None,):
            procedure = Procedure(cast(Model, model), self._estimator(kernel), run)
            fits.append(procedure.fit(x, must_converge=True))
            with evaluating(fits[-1]):
                draws, resampled_with = self._draws(procedure, fits[-1], x, kernel)
            parts.append(draws)
            if (
                isinstance(procedure.estimator, Trainer)
                and resampled_with == procedure.estimator_name
            ):
                warn_of(procedure.estimator.bias_warning(fits[-1], x, run.seed.child("fit")))
        names = {"estimator": procedure.estimator_name, "bootstrap_estimator": resampled_with}
        return self._result(Draws.stack(parts), fits, names, run)

    def _kernels(self) -> list[Kernel]:
        if isinstance(self.kernel, Sequence):
            return list(self.kernel)
        return [] if self.kernel is None else [self.kernel]

    def _estimator(self, kernel: Kernel | None) -> Estimator:
        if not isinstance(self.estimator, str | Objective):
            return self.estimator
        operator = getattr(self, "operator", None)
        return Trainer(self.estimator, kernel=kernel, operator=operator, progress=False)

    def _draws(
        self, procedure: Procedure, fitted: Model, x: Tensor, kernel: Kernel | None
    ) -> tuple[Draws, str]:
        """The draws, and the name of the estimator that they rest on."""
        if self.bootstrap == "parametric":
            draws = self._simulated(procedure, fitted, x, kernel, self._statistic)
        else:
            draws = self._weighted(fitted, x, kernel, procedure.run)
        return draws, procedure.estimator_name

    def _simulated(
        self,
        procedure: Procedure,
        fitted: Model,
        x: Tensor,
        kernel: Kernel | None,
        measure: Callable[..., tuple[Tensor, Kernel]],
    ) -> Draws:
        """The parametric bootstrap of `measure`, which is called as `_statistic` is."""
        run = procedure.run
        observed, adapted = measure(fitted, x[None], kernel, run, run.plan)

        def statistic(model: Model, replicates: Tensor, plan: ExecutionPlan) -> Tensor:
            with evaluating(model.model if isinstance(model, Replicas) else model):
                return measure(model, replicates, kernel, run, plan)[0]

        simulated = procedure.simulate(fitted, x, statistic, batched=self.batched)
        values = torch.cat([observed.to(simulated), simulated])[None]
        tolerance = replicate_tolerance(values, x.dtype)
        return Draws([adapted], values, tolerance, self.bootstrap, self._sizes(x))

    def _result(
        self, draws: Draws, fits: list[Model], names: dict[str, str], run: SeededRun
    ) -> CompositeResult:
        fields: dict[str, Any]
        index, fields = 0, {"pvalue": draws.pvalues()[0]}
        if isinstance(self.kernel, Sequence):
            index, fields = aggregate(draws, [1.0] * len(fits))
        fields |= self._fields(draws, run, index) | names
        null = fields.pop("null_distribution")
        if n_failed := int(null.isinf().sum()):
            warnings.warn(
                f"the fit failed on {n_failed} of {len(null)} replicates, which count as evidence "
                "for the model, so the p-value is too large",
                stacklevel=3,
            )
        return CompositeResult(
            **fields, null_distribution=null[null.isfinite()], model=fits[index], n_failed=n_failed
        )

    def _sizes(self, x: Tensor) -> tuple[int, ...]:
        return (len(x),)

    def _statistic(
        self, model: Model, x: Tensor, kernel: Kernel | None, run: SeededRun, plan: ExecutionPlan
    ) -> tuple[Tensor, Kernel]:
        """The statistic of each of the samples `(R, n, *event)`, and the kernel that it used."""
        raise NotImplementedError

    def _weighted(self, fitted: Model, x: Tensor, kernel: Kernel | None, run: SeededRun) -> Draws:
        """The draws of a bootstrap that does not fit again."""
        raise NotImplementedError


def kernels_of_fits(kernel: Kernel, points: Tensor, run: SeededRun) -> list[Kernel]:
    """The kernel for samples `(R, n, d)`, with the bandwidths that their fits chose."""
    return replace(run, seed=run.seed.child("fit")).by_median(kernel)(points.squeeze(0))


def shifted_to(values: Tensor, statistic: Tensor) -> Tensor:
    """Draws `(K, 1 + B)`, all moved so that the first is `statistic`, which keeps the p-value."""
    return values - values[:, :1] + statistic[:, None]
