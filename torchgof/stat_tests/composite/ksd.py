"""The test of a family of densities."""

from dataclasses import KW_ONLY, dataclass, replace

import torch
from torch import Tensor

from torchgof.discrepancies.gram import Gram
from torchgof.discrepancies.ksd import embedded_ksd
from torchgof.discrepancies.moments import is_isotropic
from torchgof.engine.execution import ExecutionPlan
from torchgof.engine.weights import Rademacher
from torchgof.fitting.fit_errors import FitError
from torchgof.fitting.objectives.base import Objective
from torchgof.fitting.objectives.ksd import MinimumKSD
from torchgof.fitting.trainer import Trainer
from torchgof.kernels import Kernel
from torchgof.kernels.radial import Radial
from torchgof.models.exponential import ExponentialFamily
from torchgof.protocol.model import Model
from torchgof.runtime.modes import evaluating
from torchgof.stat_tests.composite.base import CompositeTest, kernels_of_fits, shifted_to
from torchgof.stat_tests.composite.orthogonal import (
    ROWS_PER_PARAMETER,
    check_projectable,
    needs_newton_step,
    project,
)
from torchgof.stat_tests.composite.refits import Estimator, Procedure
from torchgof.stat_tests.ksd import SteinTest
from torchgof.stat_tests.pvalues import Draws
from torchgof.stat_tests.results import CompositeResult
from torchgof.stat_tests.seeded_run import SeededRun
from torchgof.stein.base import Operator
from torchgof.stein.default_operator import build_operator, require_langevin
from torchgof.stein.kinks import has_kinks
from torchgof.stein.langevin import Langevin

__all__ = ["CompositeKSDTest"]


@dataclass(frozen=True)
class CompositeKSDTest(SteinTest[CompositeResult], CompositeTest):
    """Tests by KSD whether the data come from any member of a family of densities.

    The null hypothesis is that some value θ of the parameters gives the data's distribution. A copy
    of the model is fitted to the data. With the Stein kernel h of that copy, the statistic is

        T = mean h(xᵢ, xⱼ), over all i and j

    The level is asymptotic. The parametric bootstrap costs a fit and a pass over all n² pairs of
    rows for each of its B resamples. The test is that of
    [Key et al. (2025)](https://arxiv.org/abs/2111.10275). With the parametric bootstrap and any
    estimator it is also the [semiparametric KSD test](https://arxiv.org/abs/2512.20007).

    `alpha`, `n_resamples`, `progress`, `tile_size`, `device` and `group` are those of
    `HypothesisTest`.

    Args:
        kernel: By default the operator's own, which is `IMQ()` for `Langevin`. With
            `bootstrap="wild"` it may be a list, to aggregate over.
        operator: A class from `torchgof.stein`; by default the one for the model's support.
        estimator: How to fit: a `Trainer`, an objective or its name, or a function
            `(model, data) -> fitted model`.
        bootstrap: `"parametric"` samples from the fit and fits again, by default 299 times.
            `"wild"` fits once, and rejects too seldom. `"orthogonal"` keeps the level with one fit
            and no sampling, in n²(B + dp) operations for d dimensions and p parameters. It needs
            the Langevin operator, and far fewer parameters than rows.
        batched: Whether a `Trainer`'s refits run as one batch, rather than in turn.
        adjust: Whether the bootstrap may fit by score matching, where minimum KSD would spoil the
            level or the power. The result's `bootstrap_estimator` says whether it did. `False` runs
            the papers' bootstraps as they are.

    Examples:
        >>> test = tg.CompositeKSDTest(bootstrap="orthogonal")
        >>> test(torch.randn(200).exp(), tg.models.Normal(), seed=0).reject
        True
    """

    _: KW_ONLY
    estimator: str | Objective | Estimator = "ksd"
    adjust: bool = True
    n_resamples: int = None  # type: ignore[assignment]

    name = "composite KSD"
    _bootstraps = ("parametric", "wild", "orthogonal")

    def _draws(
        self, procedure: Procedure, fitted: Model, x: Tensor, kernel: Kernel | None
    ) -> tuple[Draws, str]:
        may_stand_in = self.adjust and self.bootstrap == "parametric"
        if not (may_stand_in and (found := by_score_matching(procedure, fitted, x))):
            draws, name = super()._draws(procedure, fitted, x, kernel)
            return draws, "score_matching" if self._takes_newton_step(fitted) else name
        matching, matched = found
        with evaluating(matched):
            draws = self._simulated(matching, matched, x, kernel, self._relative_statistic)
        # In the unit of the statistic, which keeps the p-value.
        observed, _ = self._statistic(fitted, x[None], kernel, procedure.run, procedure.run.plan)
        factor = observed.to(draws.values) / draws.values[0, 0]
        scaled = replace(draws, values=draws.values * factor, tolerance=draws.tolerance * factor)
        return scaled, matching.estimator_name

    def _takes_newton_step(self, fitted: Model) -> bool:
        return self.adjust and self.bootstrap == "orthogonal" and needs_newton_step(fitted)

    def _relative_statistic(
        self, model: Model, x: Tensor, kernel: Kernel | None, run: SeededRun, plan: ExecutionPlan
    ) -> tuple[Tensor, Kernel]:
        """The statistic over the mean squared score.

        A wrong family's fit can have far larger scores at its own samples than at the data. The
        plain statistics of its replicates would then exceed the data's.
        """
        stein = build_operator(model, kernel, self.operator)
        rows = stein.embed(x, batch_dims=1)
        values, adapted = _v_statistics(stein, rows, run, plan)
        return values / stein.drifts(rows).square().sum(2).mean(1).to(values), adapted

    def _statistic(
        self, model: Model, x: Tensor, kernel: Kernel | None, run: SeededRun, plan: ExecutionPlan
    ) -> tuple[Tensor, Kernel]:
        stein = build_operator(model, kernel, self.operator)
        return _v_statistics(stein, stein.embed(x, batch_dims=1), run, plan)

    def _weighted(self, fitted: Model, x: Tensor, kernel: Kernel | None, run: SeededRun) -> Draws:
        stein, n = build_operator(fitted, kernel, self.operator), len(x)
        rows = run.embed(stein, x)
        stein.warn_if_too_few(rows)
        kernels = kernels_of_fits(stein.kernel, stein.points(rows)[None], run)
        weights = Rademacher(n, run.n_resamples, run.seed.child("weights"), x.device)
        moved, terms = rows, torch.zeros((), device=rows.device)
        if self.bootstrap == "orthogonal":
            langevin = require_langevin(stein, purpose="bootstrap='orthogonal'")
            check_projectable(fitted, x)
            moved, terms = project(
                langevin, kernels[0], x, rows, weights, newton_step=self._takes_newton_step(fitted)
            )
        gram = Gram(moved, stein.layers(kernels, moved), run.plan, resampled=True)
        sums = gram.sums(weights)
        observed = sums.v_statistic
        if moved is not rows:
            observed = embedded_ksd(stein, rows, kernels, run.plan, unbiased=False)
        values = shifted_to((sums.forms + terms) / n**2, observed)
        return Draws(kernels, values, gram.rounding(sums, weights) / n**2, self.bootstrap, (n,))


def _v_statistics(
    stein: Operator, rows: Tensor, run: SeededRun, plan: ExecutionPlan
) -> tuple[Tensor, Kernel]:
    """The biased KSD² of each sample among the embedded `rows`, and the kernel fitted to them."""
    kernels = kernels_of_fits(stein.kernel, stein.points(rows), run)
    return embedded_ksd(stein, rows, kernels, plan, unbiased=False)[0], kernels[0]


def by_score_matching(
    procedure: Procedure, fitted: Model, x: Tensor
) -> tuple[Procedure, Model] | None:
    """The procedure with score matching and its fit to `x`, if that is the better one."""
    if not _is_better(procedure, fitted, x):
        return None
    matching = replace(procedure, estimator=Trainer("score_matching", progress=False))
    try:
        return matching, matching.fit(x)
    except FitError:
        return None


def _is_better(procedure: Procedure, fitted: Model, x: Tensor) -> bool:
    if not (isinstance(procedure.estimator, Trainer) and isinstance(fitted, ExponentialFamily)):
        return False
    objective = procedure.estimator.resolved_objective
    if not isinstance(objective, MinimumKSD) or fitted.has_reliable_minimum_ksd:
        return False
    stein = objective.stein(fitted)
    # Another kernel may have been chosen to resist outliers, which score matching does not.
    radial = isinstance(stein.kernel, Radial) or is_isotropic(stein.kernel)
    overfits = x.numel() < ROWS_PER_PARAMETER * len(fitted.natural())
    return (
        type(stein) is Langevin
        and radial
        and (fitted.has_reliable_score_matching or not (overfits or has_kinks(fitted, x)))
    )
