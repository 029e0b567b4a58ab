"""The default test: many views of the rows, one set of resamples, one exact p-value."""

import warnings
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from torch import Tensor

from torchgof.engine.execution import Device
from torchgof.engine.ranks import Group
from torchgof.inputs.conditions import Conditions, Given, as_conditions, of_samples, two_sides
from torchgof.inputs.dataframes import as_frame, is_frame
from torchgof.inputs.dependence import DependentRows, refuse_dependent_rows
from torchgof.inputs.options import check_choice, check_positive
from torchgof.inputs.samples import ArrayLike, as_sample, flatten_events, is_array
from torchgof.kernels.base import Kernel
from torchgof.protocol.conditional import draw_given
from torchgof.protocol.model import ModelOrSamples
from torchgof.runtime.precision import send
from torchgof.stat_tests.aggregation import aggregate
from torchgof.stat_tests.binning import BinnedTest
from torchgof.stat_tests.classes import Classes
from torchgof.stat_tests.examination import Examination
from torchgof.stat_tests.results import ClassResult, OmnibusResult
from torchgof.stat_tests.seeded_run import SeededRun
from torchgof.stat_tests.within_classes import WithinClasses
from torchgof.views import BUILT_IN, View, resolved
from torchgof.views.sample import Sample

__all__ = ["OmnibusTest"]


@dataclass(frozen=True, kw_only=True)
class OmnibusTest(BinnedTest[OmnibusResult]):
    """Tests whether the data and the model's samples differ in any way, and says in which.

    The null hypothesis is that both come from one distribution. The test runs many *views*. Each
    compares one aspect of the rows, such as single columns or pairs of them, and is set up without
    knowing which rows are real. Every statistic of every view is computed for the data and for B
    permutations, and its rank among those gives it a p-value p. With a weight w for each statistic,

        T = Σ w / p

    is then ranked among the permutations in the same way. So for independent rows the level is
    exact at any sample size; `Chains` and `Clusters` say what it is for theirs. The time is
    near-linear in the number of rows. 1/T is the harmonic mean p-value of
    [Wilson (2019)](https://doi.org/10.1073/pnas.1814092116), up to a factor.

    `alpha`, `n_resamples`, `progress`, `tile_size`, `device` and `group` are those of
    `HypothesisTest`.

    Args:
        views: Names from `torchgof.views.NAMES`, and `View` objects of your own. By default all
            built-in views; one that does not suit the kind of data is skipped.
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

    def __call__(
        self,
        data: ArrayLike | DependentRows,
        model: ModelOrSamples | DependentRows,
        *,
        given: Given | None = None,
        seed: int | None = None,
        device: Device = None,
        group: Group = None,
    ) -> OmnibusResult:
        """Test whether `model` fits `data`, given the conditions if there are any.

        Args:
            data: The real rows: an array `(n, *event)`, a data frame, `Chains` or `Clusters`.
            model: Samples, or an object with `sample`.
            given: For a conditional model, a class or a vector for each real row. `model` is then
                `from_conditional(fn)`, or a sample for each condition, in order. If the samples
                have classes of their own, pass the pair `(data_classes, sample_classes)`.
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
        if given is None:
            return super().__call__(data, model, seed=seed, device=device, group=group)
        with self._running(seed, device, group) as run:
            if isinstance(data, DependentRows) or isinstance(model, DependentRows):
                refuse_dependent_rows("a test with given")
            sides, conditions = _with_conditions(data, model, given, run)
            return self._examined(sides, self._arranged(run, (None, None)), conditions)

    def run_test(self, data: ArrayLike, model: ModelOrSamples, run: SeededRun) -> OmnibusResult:
        """Run the views on rows that have no conditions.

        Args:
            data: The real rows.
            model: Samples, or a model that can sample.
            run: The seed and the settings of this call.
        """
        return self._examined(_as_sides(data, model, run), run, None)

    def _examined(
        self,
        sides: tuple[Sample, Sample],
        run: SeededRun,
        given: tuple[Conditions, Conditions] | None,
    ) -> OmnibusResult:
        (views, notes), by_class = self._usable_views(run), dict[Hashable, ClassResult]()
        run.plan.ranks.agree(f"the views {[(view.name, view.weight) for view in views]}")
        if given and (classes := Classes.of(given)):
            for numbers in classes.numbers:
                run.plan.ranks.agree_on("the classes", numbers)
            examination, outcome, by_class = WithinClasses(sides, classes, views, run).examine()
            notes += _notes_on(by_class, self.alpha)
        else:
            if given and (vectors := given[0].vectors) is not None:
                run.plan.ranks.agree_on("given", vectors)
                notes += _notes_on_numbers(vectors)
                vectors = send(vectors, sides[0].points.device)
                sides = replace(sides[0], conditions=vectors), replace(sides[1], conditions=vectors)
            examination = Examination.of(sides, views, run, paired=bool(given))
            outcome = examination.outcome(self.alpha)
        # Each rank has looked for itself, and may have rounded in its own way.
        outcome = run.plan.ranks.first(outcome)
        draws = replace(examination.draws, sizes=(len(sides[0].points), len(sides[1].points)))
        index, fields = aggregate(draws, [1.0] * len(draws.kernels))
        return OmnibusResult(
            pvalue=outcome.pvalue,
            components=fields["components"],
            findings=tuple(outcome.findings),
            views=tuple(examination.weighing.view_names),
            notes=(*notes, *examination.notes),
            by_class=by_class,
            row_scores=outcome.row_scores,
            **self._fields(draws, run, index),
        )

    def _kernels(self) -> list[Kernel]:
        return []

    def _usable_views(self, run: SeededRun) -> tuple[list[View], list[str]]:
        views = resolved(self.views)
        dropped = [view for view in views if view.needs_independent_rows and any(run.dependence)]
        names = ", ".join(view.name for view in dropped)
        notes = [f"These views need independent rows, and were left out: {names}."]
        return [view for view in views if view not in dropped], notes if dropped else []


def _as_sides(data: Any, model: Any, run: SeededRun) -> tuple[Sample, Sample]:
    if isinstance(data, Sample):  # as `criticise` has prepared them
        return data, model
    encoding, names, (x, y) = run.encoded(data, model=model)
    if encoding is not None:
        return Sample.of_table(x, encoding.parts), Sample.of_table(y, encoding.parts)
    return Sample(x, flatten_events(x), names, tabular=bool(names)), Sample(y, flatten_events(y))


def _with_conditions(
    data: Any, model: Any, given: Any, run: SeededRun
) -> tuple[tuple[Sample, Sample], tuple[Conditions, Conditions]]:
    if isinstance(data, Sample):
        return (data, model), given
    first, second = two_sides(given)
    count = len(as_frame(data, "data") if is_frame(data) else as_sample(data, "data"))
    real = as_conditions(first, count, "data", are_classes=second is not None)
    if not is_array(model):
        asked = (
            real
            if second is None
            else as_conditions(second, len(second), "model", are_classes=True)
        )
        model = run.drawn(
            draw_given(model, asked, run.seed.child("model")), getattr(data, "device", None)
        )
    # Rows in the order of their conditions resemble their neighbours, and are no chains.
    sides = _as_sides(data, model, replace(run, may_be_ordered=True))
    return sides, (real, of_samples(real, second, len(sides[1].points)))


def _notes_on(by_class: dict[Hashable, ClassResult], alpha: float) -> list[str]:
    rare = [k for k, each in by_class.items() if not all(each.counts) and each.pvalue > alpha]
    note = f"These classes are on one side only, and so rare that it may be chance: {rare[:20]}."
    notes = [note] if rare else []
    testable = sum(each.counts[0] for each in by_class.values() if min(each.counts) > 1)
    if 2 * testable < sum(each.counts[0] for each in by_class.values() if all(each.counts)):
        notes.append(
            "Most real rows are in a class with one row on a side, so a model that ignores its "
            "conditions may pass. For prompts, pass their embeddings as given."
        )
        warnings.warn(notes[-1], stacklevel=4)
    return notes


def _notes_on_numbers(vectors: Tensor) -> list[str]:
    """Many classes of few rows each look like a count."""
    if vectors.shape[1] > 1 or not bool((vectors == vectors.round()).all()):
        return []
    return [
        "The conditions are whole numbers that seldom repeat, so they were taken as a quantity. "
        "If they are classes, pass given=(labels, labels)."
    ]
