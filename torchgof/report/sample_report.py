"""The report on a model's samples."""

from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import partial
from operator import call
from typing import Any

import torch
from torch import Tensor

from torchgof.discrepancies.mmd import mmd
from torchgof.kinds.base import Rows
from torchgof.kinds.prepare import RowSource
from torchgof.omnibus.classes import Classes
from torchgof.protocol.model import Model
from torchgof.report.comparison import Comparison
from torchgof.report.contents import DataProfile
from torchgof.report.default_test import size_notes
from torchgof.report.density_report import against_density, by_stein, loss_fields
from torchgof.report.large_samples import subset
from torchgof.report.losses import losses_of
from torchgof.report.report import Report
from torchgof.report.worst_rows import WorstRows, chosen_rows, worst_rows
from torchgof.runtime.memory import are_large, release_freed
from torchgof.runtime.precision import full_precision
from torchgof.runtime.threads import once, teamwork
from torchgof.scorecard.card import Tolerance
from torchgof.scorecard.gauges.classes import with_lost_classes
from torchgof.stat_tests.base import HypothesisTest
from torchgof.stat_tests.copying import CopyingTest
from torchgof.stat_tests.results import ClassResult, Result
from torchgof.stat_tests.seeded_run import SeededRun

__all__ = ["report_on_samples"]

_SHOWN_CLASSES, _EXAMPLES_A_CLASS = 100, 6
_IN_GROUPS = "The rows are wide, so MMD² was estimated within random groups that cover them all."
_ONE_DRAW = (
    "The scorecard, the distance and MMD² take one draw for each condition, so that they compare "
    "across models with any number of draws. They may miss what the ranks find."
)
_UNUSED_LABELS = (
    "The data come with labels, which were not used, so swapped classes would pass. "
    "given='labels' tests each class."
)


def report_on_samples(
    comparison: Comparison,
    model: Model | RowSource,
    test: HypothesisTest,
    result: Result | None,
    run: SeededRun,
    *,
    margin: float | None,
    metrics: bool,
    tolerance: Tolerance | None,
) -> Report:
    """The arguments are those of `criticise`, with the `result` of `test` if that has run."""
    data, (real, samples) = comparison.reference, comparison.rows
    notes = [
        *data.notes,
        *[_UNUSED_LABELS] * (real.has_labels and not (real.conditions or real.labels)),
    ]
    balanced, profile = comparison.balanced(), DataProfile.of(data)
    grouped = [_IN_GROUPS] * bool(balanced.partners(margin))
    notes += size_notes(test, len(real) + len(samples)) or grouped
    notes += [_ONE_DRAW] * (samples.draws is not None)
    with teamwork():
        doubts, findings = comparison.doubts(warn_of_chains=test.knows_kinds), None
    if result is None and test.needs == "density":
        result = against_density(data, test, model, run)
        findings = by_stein(data, model, test, result, run)[0]
    result, bound, (card, told, preferred), estimate = _measured(
        comparison, balanced, test, result, run, margin
    )
    as_tested = comparison if test.knows_kinds else comparison.at_full_size()
    scores = as_tested.row_scores(result, preferred if balanced is comparison else None, run)
    by_class, class_examples = _classes(comparison, result, scores, run)
    copying = {} if data.train is None else _copying(comparison, data.train, test, run)
    return Report(
        test=result,
        kind=real.kind,
        left_out=real.left_out,
        findings=findings or told,
        scorecard=with_lost_classes(card, Classes.of(comparison.rows)),
        tolerance=tolerance,
        tv_lower_bound=bound,
        equivalence=estimate.equivalence,
        mmd2=estimate.mmd2,
        mmd2_interval=estimate.interval,
        kernel=data.kernel_for(margin),
        by_class=by_class,
        metrics=comparison.standard_metrics(run) if metrics else None,
        batch_size=samples.batch_size,
        stopped_early=comparison.stopped_early,
        warnings=(*doubts, *(copying["copying"].notes if copying else ())),
        notes=tuple(dict.fromkeys([*notes, *real.reduction, *result.notes])),
        data=worst_rows(real, scores[0], plottable=profile.is_plottable),
        samples=worst_rows(samples, scores[1], plottable=profile.is_plottable),
        class_examples=class_examples,
        random_examples=comparison.random_examples(run),
        profile=profile,
        **copying,
        **loss_fields(losses_of(model, real, run)),
    )


def _measured(
    whole: Comparison,
    balanced: Comparison,
    test: HypothesisTest,
    result: Result | None,
    run: SeededRun,
    margin: float | None,
) -> list[Any]:
    """The test's result, the total variation, the scorecard and `mmd2`, made side by side.

    The test goes first by itself if it needs all ranks or torch's threads. So do the test and
    `mmd2` if the rows are large, since each holds a copy of all.
    """
    alone, known = replace(run, plan=run.plan.alone), {"test": result} if result else {}
    tested = partial(once, known, "test", partial(whole.tested_by, test, run))
    is_large = are_large(*whole.measured)
    if is_large or run.plan.ranks.size > 1 or not test.knows_kinds:
        tested()
    steps: list[Callable[[], Any]] = [
        lambda: balanced.total_variation(test, alone) if tested().reject else 0.0,
        lambda: balanced.assessed(alone, tested),
    ]
    with full_precision(), run.seed.as_global(), teamwork():
        if not is_large:
            steps.append(partial(balanced.mmd, alone, margin))
            found = run.plan.shared(call, steps, "Measuring faults")
            return [tested(), *found]
        release_freed(*whole.measured)
        estimate = balanced.mmd(run, margin)
        release_freed(*whole.measured)
        return [tested(), *run.plan.shared(call, steps, "Measuring faults"), estimate]


def _copying(
    comparison: Comparison, train: Rows, like: HypothesisTest, run: SeededRun
) -> dict[str, Any]:
    """The report's fields on copying, with the sources' own indices."""
    test = CopyingTest(alpha=like.alpha, n_resamples=run.n_resamples, progress=like.progress)
    if train.features is not None:
        train = replace(train, features=run.plan.ranks.adopt(train.features))
    sides: list[Any] = [rows.for_test(rows) for rows in comparison.rows]
    result = test(*sides, train=train, **run.keywords)  # type: ignore[arg-type]
    if not result.copies:
        return {"copying": result}
    copied, originals = map(
        chosen_rows, (comparison.rows[1], train), torch.tensor(result.copies, device="cpu").T
    )
    copies = tuple(zip(copied.indices, originals.indices, strict=True))
    return {"copying": replace(result, copies=copies), "copy_examples": (copied, originals)}


@torch.no_grad()
def _classes(
    comparison: Comparison, result: Result, scores: tuple[Tensor, Tensor], run: SeededRun
) -> tuple[dict[Hashable, ClassResult], dict[Hashable, list[WorstRows | None]]]:
    """Each class's result with its `mmd2`; and the worst rows of the most suspect classes."""
    if not (classes := Classes.of(comparison.rows)):
        return {}, {}
    by_class, examples = dict(result.by_class), {}
    shown = sorted(by_class, key=lambda label: by_class[label].pvalue)[:_SHOWN_CLASSES]
    for label, *members in classes.members():
        if min(map(len, members)) > 1:
            x, y = (
                run.plan.place(subset(points[own], run.seed))
                for points, own in zip(comparison.measured, members, strict=True)
            )
            by_class[label] = replace(by_class[label], mmd2=float(mmd(x, y, comparison.kernel)))
        if label in shown:
            examples[label] = [
                chosen_rows(rows, own[worst[own].argsort(descending=True)[:_EXAMPLES_A_CLASS]])
                if len(own)
                else None
                for rows, own, worst in zip(comparison.rows, members, scores, strict=True)
            ]
    return by_class, examples
