"""Tests of a whole family, which is first fitted to the very data it is tested on."""

import warnings
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, ClassVar

import torch
from torch import Tensor, nn

from torchgof.discrepancies.gram import Gram
from torchgof.discrepancies.ksd import embedded_ksd
from torchgof.discrepancies.mmd import pool, pooled_mmd
from torchgof.engine.plan import Plan
from torchgof.engine.weights import Rademacher
from torchgof.fitting.objectives import OBJECTIVES, model_samples
from torchgof.fitting.trainer import Trainer
from torchgof.inputs.modes import duplicate, evaluating
from torchgof.inputs.options import check_choice, check_count
from torchgof.inputs.samples import flatten_events
from torchgof.kernels import Gaussian, Kernel
from torchgof.kernels.base import check_kernel
from torchgof.models.mala import sampler_of
from torchgof.models.protocol import offers, require
from torchgof.models.replicas import Replicas
from torchgof.stat_tests.aggregation import aggregate
from torchgof.stat_tests.base import HypothesisTest
from torchgof.stat_tests.ksd import SteinTest
from torchgof.stat_tests.mmd import mmd_draws
from torchgof.stat_tests.orthogonal import check_projectable, project
from torchgof.stat_tests.pvalues import Draws
from torchgof.stat_tests.refits import Estimator, Procedure
from torchgof.stat_tests.replicates import draw_replicates, replicate_tolerance
from torchgof.stat_tests.results import CompositeResult
from torchgof.stat_tests.run import Run
from torchgof.stein.choice import build_operator, require_langevin

__all__ = ["CompositeKSDTest", "CompositeMMDTest", "CompositeTest"]


@dataclass(frozen=True)
class CompositeTest(HypothesisTest[CompositeResult]):
    """Tests whether the data come from any member of a family (Key et al., 2025).

    The statistic is the V-statistic of the data from a fitted copy of the model, which the result
    holds. Levels are asymptotic, and need a fit with little bias: minimum KSD warns where it
    has much.

    Args:
        kernel: With `bootstrap="wild"` also a list, to aggregate over; each gets its own fit. A
            missing bandwidth is the median distance in the data.
        estimator: The name of a `Trainer`'s objective, which then uses the test's kernel and
            operator; a `Trainer`; or a function `(model, data) -> fitted model`.
        bootstrap: `"parametric"` samples from the fit and repeats the whole procedure, by default
            299 times. A model with only a density is sampled by `MALA`. `"wild"` fits once, and is
            conservative.
        batched: Whether a `Trainer`'s refits run as one batch, rather than in turn.
    """

    kernel: Kernel | Sequence[Kernel] | None = None
    _: KW_ONLY
    estimator: str | Estimator
    bootstrap: str = "parametric"
    batched: bool = True
    n_resamples: int = None  # type: ignore[assignment]

    _bootstraps: ClassVar[tuple[str, ...]] = ("parametric", "wild")

    def __post_init__(self) -> None:
        check_choice("bootstrap", self.bootstrap, self._bootstraps)
        if self.n_resamples is None:
            object.__setattr__(self, "n_resamples", 299 if self.bootstrap == "parametric" else 1999)
        super().__post_init__()
        if not (isinstance(self.estimator, Trainer) or callable(self.estimator)):
            check_choice("estimator, unless a Trainer or a function,", self.estimator, OBJECTIVES)
        if isinstance(self.kernel, Sequence):
            check_choice("with a list of kernels, bootstrap", self.bootstrap, ("wild",))
            check_count("the number of kernels", len(self.kernel))
        for kernel in self._kernels():
            check_kernel("kernel", kernel, optional=False)

    def _test(self, data: Any, model: Any, run: Run) -> CompositeResult:
        # A fit needs all rows at once, so they go to the device whole.
        x = run.plan.place(run.data(data))
        if run.plan.device is not None and isinstance(model, nn.Module):
            model = duplicate(model).to(x.device)
        fits, parts = [], []
        for kernel in [*self._kernels()] or (None,):
            procedure = Procedure(model, self._estimator(kernel), run)
            fits.append(procedure.fit(x, must_converge=True))
            with evaluating(fits[-1]):
                parts.append(self._draws(procedure, fits[-1], x, kernel))
        return self._result(Draws.stack(parts), fits, run)

    def _kernels(self) -> list[Kernel]:
        if isinstance(self.kernel, Sequence):
            return list(self.kernel)
        return [] if self.kernel is None else [self.kernel]

    def _estimator(self, kernel: Kernel | None) -> Estimator:
        if not isinstance(self.estimator, str):
            return self.estimator
        operator = getattr(self, "operator", None)
        return Trainer(self.estimator, kernel=kernel, operator=operator, progress=False)

    def _draws(self, procedure: Procedure, fitted: Any, x: Tensor, kernel: Kernel | None) -> Draws:
        run = procedure.run
        if self.bootstrap != "parametric":
            return self._weighted(fitted, x, kernel, run)
        observed, adapted = self._statistic(fitted, x[None], kernel, run, run.plan)

        def statistic(model: Any, replicates: Tensor, plan: Plan) -> Tensor:
            with evaluating(model.model if isinstance(model, Replicas) else model):
                return self._statistic(model, replicates, kernel, run, plan)[0]

        simulated = procedure.simulate(fitted, x, statistic, batched=self.batched)
        values = torch.cat([observed.to(simulated), simulated])[None]
        tolerance = replicate_tolerance(values, x.dtype)
        return Draws([adapted], values, tolerance, self.bootstrap, self._sizes(x))

    def _result(self, draws: Draws, fits: list[Any], run: Run) -> CompositeResult:
        fields: dict[str, Any]
        index, fields = 0, {"pvalue": draws.pvalues()[0]}
        if isinstance(self.kernel, Sequence):
            index, fields = aggregate(draws, [1.0] * len(fits))
        fields |= self._fields(draws, run, index)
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
        self, model: Any, x: Tensor, kernel: Kernel | None, run: Run, plan: Plan
    ) -> tuple[Tensor, Kernel]:
        """The statistic of each of the samples `(R, n, *event)`, and the kernel that it used."""
        raise NotImplementedError

    def _weighted(self, fitted: Any, x: Tensor, kernel: Kernel | None, run: Run) -> Draws:
        """The draws of a bootstrap that does not fit again."""
        raise NotImplementedError


@dataclass(frozen=True)
class CompositeKSDTest(SteinTest[CompositeResult], CompositeTest):
    """Tests by KSD whether the data come from any member of a family of densities.

    The statistic and the settings are those of `CompositeTest`, and `operator` that of `KSDTest`.
    With the parametric bootstrap and any estimator this is also the SKSD test, and costs B fits.

    Args:
        bootstrap: Also `"orthogonal"`, which keeps the level with one fit and no sampling, in
            n²(B + dp) operations for p parameters. It needs the Langevin operator, and p ≪ n.

    Examples:
        >>> test = tg.CompositeKSDTest(bootstrap="orthogonal")
        >>> test(torch.randn(200).exp(), tg.models.Normal(), seed=0).reject
        True
    """

    _: KW_ONLY
    estimator: str | Estimator = "ksd"
    n_resamples: int = None  # type: ignore[assignment]

    name = "composite KSD"
    _bootstraps = ("parametric", "wild", "orthogonal")

    def _statistic(
        self, model: Any, x: Tensor, kernel: Kernel | None, run: Run, plan: Plan
    ) -> tuple[Tensor, Kernel]:
        stein = build_operator(model, kernel, self.operator)
        rows = stein.embed(x, batch_dims=1)
        kernels = _select(stein.kernel, stein.points(rows), run)
        return embedded_ksd(stein, rows, kernels, plan, unbiased=False)[0], kernels[0]

    def _weighted(self, fitted: Any, x: Tensor, kernel: Kernel | None, run: Run) -> Draws:
        stein, n = build_operator(fitted, kernel, self.operator), len(x)
        rows = run.embed(stein, x)
        stein._warn_if_too_few(rows)
        kernels = _select(stein.kernel, stein.points(rows)[None], run)
        weights = Rademacher(n, run.n_resamples, run.seed.child("weights"), x.device)
        moved, terms = rows, torch.zeros((), device=rows.device)
        if self.bootstrap == "orthogonal":
            langevin = require_langevin(stein, purpose="bootstrap='orthogonal'")
            check_projectable(fitted, x)
            moved, terms = project(langevin, kernels[0], x, rows, weights)
        gram = Gram(moved, stein.layers(kernels, moved), run.plan, resampled=True)
        sums = gram.sums(weights)
        observed = sums.v_statistic
        if moved is not rows:
            observed = embedded_ksd(stein, rows, kernels, run.plan, unbiased=False)
        values = _shifted((sums.forms + terms) / n**2, observed)
        return Draws(kernels, values, gram.rounding(sums, weights) / n**2, self.bootstrap, (n,))


@dataclass(frozen=True)
class CompositeMMDTest(CompositeTest):
    """Tests by MMD whether the data come from any member of a family of simulators.

    The statistic and the settings are those of `CompositeTest`, with as many samples of the fit as
    the data has rows. The kernel defaults to `Gaussian()`. The parametric bootstrap costs B fits.

    Examples:
        >>> test = tg.CompositeMMDTest(estimator="mle")
        >>> test(torch.randn(100).exp(), tg.models.Normal(), seed=0).reject
        True
    """

    _: KW_ONLY
    estimator: str | Estimator = "mmd"

    name = "composite MMD"

    def _sizes(self, x: Tensor) -> tuple[int, ...]:
        return len(x), len(x)

    def _statistic(
        self, model: Any, x: Tensor, kernel: Kernel | None, run: Run, plan: Plan
    ) -> tuple[Tensor, Kernel]:
        kernels = _select(kernel or Gaussian(), flatten_events(x, 1), run)
        points = pool(x, _samples(model, x, run), batch_dims=1)
        return pooled_mmd(points, x.shape[1], kernels, plan, unbiased=False)[0], kernels[0]

    def _weighted(self, fitted: Any, x: Tensor, kernel: Kernel | None, run: Run) -> Draws:
        kernels, n = _select(kernel or Gaussian(), flatten_events(x)[None], run), len(x)
        (y,) = _samples(fitted, x[None], run)
        draws, shrink = mmd_draws(x, y, lambda _: kernels, "wild", run), (n - 1) / n
        observed = pooled_mmd(pool(x, y), n, kernels, run.plan, unbiased=False)
        values = _shifted(draws.values * shrink, observed)
        return replace(draws, values=values, tolerance=draws.tolerance * shrink)


def _select(kernel: Kernel, points: Tensor, run: Run) -> list[Kernel]:
    """The kernel for samples `(R, n, d)`, with the bandwidths that their fits chose."""
    return replace(run, seed=run.seed.child("fit")).by_median(kernel)(points.squeeze(0))


def _samples(model: Any, x: Tensor, run: Run) -> Tensor:
    """Samples to compare with each of `x`, all from the same random numbers."""
    seed = run.seed.child("model")
    if not isinstance(model, Replicas):
        require(model, "sample", "log_prob", purpose="CompositeMMDTest")
        return draw_replicates(sampler_of(model, x[0]), 1, seed, x[0])
    if offers(model.model, "sample"):
        return model_samples(model, "sample", x, x.shape[1], seed)
    return model.each(lambda one, rows: _samples(one, rows[None], run)[0], x)


def _shifted(values: Tensor, statistic: Tensor) -> Tensor:
    """Draws `(K, 1 + B)`, all moved so that the first is `statistic`, which keeps the p-value."""
    return values - values[:, :1] + statistic[:, None]
