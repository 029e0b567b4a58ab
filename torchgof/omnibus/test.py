"""The default test: many views of the rows, one set of resamples, one exact p-value."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import cast

import torch
from torch import Tensor

from torchgof.engine.execution import Device
from torchgof.engine.ranks import Group
from torchgof.io.arrays import ArrayLike
from torchgof.io.conditions import Given
from torchgof.io.dependence import DependentRows, refuse_dependent_rows
from torchgof.kernels.base import Kernel
from torchgof.kinds.base import Kind, Rows
from torchgof.kinds.prepare import as_kind
from torchgof.omnibus.classes import Classes, WithinClasses
from torchgof.omnibus.combination import combined
from torchgof.omnibus.draws import among_draws, views_beside_ranks
from torchgof.omnibus.pooling import pooled
from torchgof.omnibus.view import View
from torchgof.omnibus.views import BUILT_IN, views_for
from torchgof.protocol.foreign import adapted
from torchgof.protocol.model import ModelOrSamples
from torchgof.runtime.options import check_choice, check_positive
from torchgof.runtime.precision import on_host
from torchgof.runtime.threads import teamwork
from torchgof.stat_tests.aggregation import aggregate
from torchgof.stat_tests.binning import BinnedTest
from torchgof.stat_tests.results import OmnibusResult
from torchgof.stat_tests.seeded_run import SeededRun

__all__ = ["ConditionalMMDTest", "OmnibusTest"]


@dataclass(frozen=True, kw_only=True)
class OmnibusTest(BinnedTest[OmnibusResult]):
    """Tests whether the data and the model's samples differ in any way, and says in which.

    The null hypothesis is that both come from one distribution. The test runs many *views*. Each
    compares one aspect of the rows, such as single columns or pairs of them, and is set up without
    knowing which rows are real. Every statistic of every view is computed for the data and for B
    permutations, and its rank among those gives it a p-value p. With a weight w for each statistic,

        T = Σ w / p

    is then ranked among the permutations in the same way. Where a statistic leads all its
    permutations, 1/p is extrapolated along an exponential tail. So for independent rows the level
    is exact at any sample size; `Chains` and `Clusters` say what it is for theirs. The time is
    near-linear in the number of rows. 1/T is the harmonic mean p-value of
    [Wilson (2019)](https://doi.org/10.1073/pnas.1814092116), up to a factor.

    `alpha`, `n_resamples`, `progress`, `tile_size`, `device` and `group` are those of
    `HypothesisTest`.

    Args:
        views: Names from `torchgof.views.NAMES`, and `View` objects of your own. By default those
            of any points and those of the data's kind. One that does not suit the rows is skipped.
        n_bins: How many bins of rows to resample: `"auto"`, a number, or `None` for single rows.
            See `BinnedTest`.

    Examples:
        >>> data, samples = torch.randn(2, 300, 8)
        >>> samples[:, 3] *= 2
        >>> tg.OmnibusTest()(data, samples, seed=0).findings[0].where
        (3,)
    """

    views: Sequence[str | View] | None = None

    name = "omnibus"
    knows_kinds = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.views is None:
            return
        views = (self.views,) if isinstance(self.views, str | View) else tuple(self.views)
        if not views:
            raise ValueError("views must name at least one view, or be None for all of them")
        for index, view in enumerate(views):
            if isinstance(view, str):
                check_choice(f"views[{index}]", view, BUILT_IN)
            elif isinstance(view, View):
                check_positive(f"the weight of views[{index}]", view.weight)
            else:
                raise TypeError(
                    f"views[{index}] must be a name, or an instance of a subclass of "
                    f"torchgof.views.RowView; got {view!r}"
                )
        object.__setattr__(self, "views", views)

    @property
    def is_near_linear(self) -> bool:
        """Without bins, its kernels compare all pairs of rows."""
        return self.n_bins is not None

    def __call__(
        self,
        data: ArrayLike | DependentRows,
        model: ModelOrSamples | DependentRows,
        *,
        given: Given | None = None,
        kind: str | Kind | None = None,
        seed: int | None = None,
        device: Device = None,
        group: Group = None,
    ) -> OmnibusResult:
        """Test whether `model` fits `data`, given the conditions if there are any.

        Args:
            data: The real rows: an array `(n, *event)`, a data frame, `Chains` or `Clusters`.
            model: Samples, or an object with `sample`.
            given: For a conditional model, a class or a vector for each real row. `model` is then
                `from_conditional(fn)`, or a sample for each condition, in order, or K draws for
                each, `(n, K, *event)`, among which the real row is then ranked. If the samples
                have classes of their own, pass the pair `(data_classes, sample_classes)`.
            kind: What the data are, as for `criticise`. By default it is guessed.
            seed: Repeats a result. By default one is drawn from torch's generator, and recorded.
            device: Where to compute, in place of the test's own `device`.
            group: The processes that share the work, in place of the test's own `group`.

        Returns:
            An `OmnibusResult`, whose `findings` say what differs.

        Raises:
            ValueError: If the rows are too few, or the samples or the conditions do not match the
                data in shape.
            TypeError: If the model cannot sample, or `given` comes with `Chains` or `Clusters`.
        """
        with self._running(seed, device, group) as run:
            run = replace(run, kind=as_kind(kind))
            if given is None and not (isinstance(data, Rows) and data.conditions):
                return self._called(data, model, run)
            if isinstance(data, DependentRows) or isinstance(model, DependentRows):
                refuse_dependent_rows("a test with given")
            sides = run.rows(data, run.kind, given, model=adapted(model))
            return self._tested(sides, self._arranged(run, (None, None)))

    def run_test(self, data: ArrayLike, model: ModelOrSamples, run: SeededRun) -> OmnibusResult:
        """Run the views on rows that have no conditions.

        Args:
            data: The real rows.
            model: Samples, or a model that can sample.
            run: The seed and the settings of this call.
        """
        sides = run.rows(data, run.kind, None, model=model)
        if any(found := (sides[0].dependence, sides[1].dependence)):  # a kind may find its own
            run = self._arranged(run, (found[0], found[1] or run.dependence[1]))
        return self._tested(sides, run)

    def _tested(self, sides: Sequence[Rows], run: SeededRun) -> OmnibusResult:
        plan = replace(run.plan, device=run.plan.device or sides[0].points.device)
        with teamwork(), on_host():
            return self._result(sides, replace(run, plan=plan))

    def _result(self, sides: Sequence[Rows], run: SeededRun) -> OmnibusResult:
        (views, notes), (n, m) = self._usable_views(sides[0].kind, run), map(len, sides)
        run.plan.ranks.agree(f"the views {[(view.name, view.weight) for view in views]}")
        classes, given = Classes.of(sides), sides[0].conditions
        vectors = None if classes or given is None else given.vectors
        for each in classes.numbers if classes else [] if vectors is None else [vectors]:
            run.plan.ranks.agree_on("the classes" if classes else "given", each)
        order = run.shuffled(n + m, torch.device("cpu"))
        pool = pooled(
            sides, order, views, run.plan, run.seed, None if vectors is None else [vectors] * 2
        )
        pool = replace(pool, has_dependent_rows=any(run.dependence))
        beside = views_beside_ranks(sides[0], views if self.views else None)
        if sides[1].draws is not None and not beside:
            notes.append("The chosen views take one draw for each condition, picked at random.")
        if sides[1].draws is not None and beside:
            numbers = classes.numbers[0] if classes else cast(Tensor, vectors)
            ranked, outcome = among_draws(sides, numbers, beside, run)
            # The kernels describe a result, from one draw for each condition, but have no say.
            kernels = [BUILT_IN["kernels"]]
            combination = combined(pool, order, n, kernels, replace(run, alpha=1), paired=True)
            combination = replace(combination, views=ranked.views)
        elif classes:
            combination, outcome = WithinClasses(
                pool, order.argsort(), classes, views, run
            ).tested()
        else:
            combination = combined(pool, order, n, views, run, paired=vectors is not None)
            outcome = combination.outcome(self.alpha) | {"notes": _notes_on_numbers(vectors)}
        # Each rank has looked for itself, and may have rounded in its own way.
        outcome = run.plan.ranks.first(outcome)
        if "kernels" in combination.views and BUILT_IN["kernels"] not in views:
            notes.append("None of the chosen views suits these rows, so the kernels were used.")
        outcome["notes"] = (*sides[0].reduction, *notes, *outcome["notes"])
        draws = combination.kernel_draws((n, m))
        index, fields = aggregate(draws, [1.0] * len(draws.kernels))
        return OmnibusResult(
            components=fields["components"],
            views=tuple(dict.fromkeys(combination.views)),
            **outcome,
            **self._fields(draws, run, index),
        )

    def _kernels(self) -> list[Kernel]:
        return []

    def _usable_views(self, kind: Kind, run: SeededRun) -> tuple[list[View], list[str]]:
        views = views_for(kind, self.views)
        dropped = [view for view in views if view.needs_independent_rows and any(run.dependence)]
        names = ", ".join(view.name for view in dropped)
        notes = [f"These views need independent rows, and were left out: {names}."]
        return [view for view in views if view not in dropped], notes if dropped else []


@dataclass(frozen=True, kw_only=True)
class ConditionalMMDTest(OmnibusTest):
    """Tests whether the model's samples follow the data for each condition. It needs `given`.

    The null hypothesis is that, given its condition, a sample has the distribution of a real row.
    With a sample y′ᵢ for each real row yᵢ and its condition cᵢ, the statistic is the mean over
    pairs of

        k(cᵢ, cⱼ) [l(yᵢ, yⱼ) + l(y′ᵢ, y′ⱼ) − l(yᵢ, y′ⱼ) − l(y′ᵢ, yⱼ)],

    for many bandwidths of the kernels k and l. Resamples swap yᵢ with y′ᵢ, so the level is exact.
    If the conditions are classes, rows are permuted within each class, so its numbers of real rows
    and of samples may differ. It is `OmnibusTest` with only the views that use kernels, and costs
    about as much as three `MMDAggTest`.
    [Jitkrittum et al. (2020)](https://arxiv.org/abs/2002.10271) test the same hypothesis by the
    model's density, where this test needs only its samples.

    `alpha`, `n_resamples`, `progress`, `tile_size`, `device` and `group` are those of
    `HypothesisTest`.

    Args:
        n_bins: How many bins of rows to resample: `"auto"`, a number, or `None` for single rows.
            See `BinnedTest`.

    Examples:
        >>> c = torch.randn(200)
        >>> ignores_c = tg.from_conditional(lambda c: 2**0.5 * torch.randn(len(c)))
        >>> tg.ConditionalMMDTest()(c + torch.randn(200), ignores_c, given=c, seed=0).reject
        True
    """

    views: Sequence[str | View] | None = field(default=("kernels", "joint"), init=False, repr=False)

    name = "conditional MMD"

    def run_test(self, data: ArrayLike, model: ModelOrSamples, run: SeededRun) -> OmnibusResult:
        """Refuse the call: this method is reached only if `given` is missing.

        Args:
            data: The real rows.
            model: The model, or its samples.
            run: The seed and the settings of this call.

        Raises:
            TypeError: Always.
        """
        raise TypeError(
            "ConditionalMMDTest needs given=, with a class or a vector for each real row; "
            "without conditions, use MMDAggTest"
        )


def _notes_on_numbers(vectors: Tensor | None) -> list[str]:
    """Many classes of few rows each look like a count."""
    if vectors is None or vectors.shape[1] > 1 or not bool((vectors == vectors.round()).all()):
        return []
    return [
        "The conditions are whole numbers that seldom repeat, so they were taken as a quantity. "
        "If they are classes, pass given=(labels, labels)."
    ]
