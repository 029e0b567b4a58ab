"""Many checkpoints of one model, ranked on one scale."""

import math
import warnings
from collections.abc import Callable, Iterable
from dataclasses import replace
from statistics import NormalDist
from typing import Any

import torch
from torch import nn

from torchgof.checkpoints.density_losses import RowLosses, row_losses
from torchgof.checkpoints.finding import in_natural_order
from torchgof.checkpoints.loading import Models
from torchgof.checkpoints.ordering import Candidate, ordered
from torchgof.checkpoints.ranking import CheckpointRow, PathLike
from torchgof.checkpoints.result import Evaluation
from torchgof.discrepancies.gram import QUADRATIC_ROWS
from torchgof.discrepancies.ksd import ksd
from torchgof.engine.execution import Device, ExecutionPlan, as_device
from torchgof.engine.ranks import Group
from torchgof.features.embedding import Features, loaded_features
from torchgof.io.conditions import Given
from torchgof.io.dependence import refuse_dependent_rows
from torchgof.kinds.base import Kind, Rows
from torchgof.kinds.prepare import RowSource, drawn_from
from torchgof.protocol.foreign import adapted
from torchgof.report.comparison import Comparison
from torchgof.report.criticise import report_on
from torchgof.report.default_test import (
    at_level,
    check_margin,
    chosen_test,
    is_sampled,
)
from torchgof.report.large_samples import subset
from torchgof.report.reference import Reference, read_data
from torchgof.runtime.options import check_count
from torchgof.runtime.precision import full_precision
from torchgof.runtime.seeds import Seed
from torchgof.scorecard.card import Tolerance, checked_tolerance
from torchgof.stat_tests.base import HypothesisTest, ranks_for
from torchgof.stat_tests.pvalues import holm, normal_pvalue
from torchgof.stat_tests.relative import RelativeMMDTest
from torchgof.stat_tests.results import DiffusionResult
from torchgof.stat_tests.seeded_run import SeededRun
from torchgof.stein.default_operator import build_operator

__all__ = ["evaluate_checkpoints"]

_MIN_HALF = 3
_SAME_ROWS = Seed(0).child("evaluation")


def evaluate_checkpoints(
    paths: Iterable[PathLike] | PathLike,
    build_model: Callable[[], nn.Module],
    data: RowSource,
    *,
    test: HypothesisTest | None = None,
    margin: float | None = None,
    features: Features | None = None,
    given: Given | None = None,
    n_samples: int | None = None,
    seed: int | None = None,
    device: Device = None,
    group: Group = None,
    key: str | None = None,
    allow_pickle: bool = False,
    on_row: Callable[[CheckpointRow], None] | None = None,
    kind: str | Kind | None = None,
    labels: Any = None,
    tolerance: Tolerance | None = None,
    alpha: float | None = None,
) -> Evaluation:
    """Criticise each checkpoint, rank them, and find those that cannot be told from the best.

    A random half of the data ranks the checkpoints. One that the test passes comes before one that
    it rejects. Then `mmd2` decides; where its intervals overlap, the total variation and the
    test's evidence do. Picking the best on those rows biases its score downwards, so the relative
    test compares it with each of the others on the other half, with fresh samples. Holm's method
    adjusts each family of p-values for the number of checkpoints.

    Models that cannot sample are ranked on at most 20,000 rows, without a split, by score matching
    or, for binary rows, by pseudo-likelihood; denoisers by their loss on one draw of the noise. A
    paired test compares each with the best. With the spherical and functional operators they are
    ranked by KSD², and not compared.

    Args:
        paths: Files, folders or glob patterns. They are taken in natural order, 2 before 10.
        build_model: Makes the model that a checkpoint is loaded into.
        data: Real rows that the models were not trained on, in any form that `criticise` takes.
        test: The test for a difference, as for `criticise`.
        margin: The largest distance that is close enough, as for `criticise`.
        features: A network or a function whose outputs are compared, as for `criticise`.
        given: A class or a vector for each real row, for a conditional model.
        n_samples: The most rows to use for each half of the data, and how many samples to draw for
            it.
        seed: Repeats the models' samples and the tests.
        device: Where to compute; each model is moved there too.
        group: A `torch.distributed` process group to share the work with, as for `criticise`.
        key: The part of each file to load, as for `load_checkpoint`.
        allow_pickle: Whether to load files that hold arbitrary Python objects, which can run any
            code.
        on_row: Called with each `CheckpointRow` as soon as it is done, before any p-value is
            adjusted.
        kind: What the data are, as for `criticise`.
        labels: The classes of the real rows, for models that take none.
        tolerance: The sizes that are small enough for each report, as for `criticise`.
        alpha: The level of the default test and of all intervals.

    Returns:
        An `Evaluation`, with a row for each checkpoint and the path of the `best`. A checkpoint
        that fails does not stop the others; its row has an `error`.

    Raises:
        TypeError: If `test` is a composite test, which would fit the weights anew, or the data are
            `Chains` or `Clusters` and would have to be split.
        ValueError: If the data have too few rows to split.

    Examples:
        >>> import pathlib, tempfile
        >>> folder, model = pathlib.Path(tempfile.mkdtemp()), tg.models.Normal()
        >>> for epoch, loc in ((2, 1.0), (10, 0.0)):
        ...     _ = model.loc.data.fill_(loc)
        ...     torch.save(model.state_dict(), folder / f"epoch{epoch}.pt")
        >>> found = tg.evaluate_checkpoints(folder, tg.models.Normal, torch.randn(400), seed=0)
        >>> found.best.name, [row.tied for row in found.rows]
        ('epoch10.pt', [False, True])
    """
    ranks = ranks_for(test, group)
    with ranks.together():
        files = in_natural_order(paths)
        ranks.agree(f"{len(files)} checkpoints")
        if n_samples is not None:
            check_count("n_samples", n_samples, minimum=_MIN_HALF)
        if test is not None and getattr(test, "fits_model", False):
            raise TypeError(
                f"test must take the weights as they are, but {test.name} fits them anew"
            )
        root = ranks.seed(seed)
        target = as_device(getattr(test, "device", None) if device is None else device)
        run = SeededRun(root, ExecutionPlan(device=target, ranks=ranks))
        models = Models(build_model, key, allow_pickle, run)
        features = loaded_features(features, target)
        real = read_data(data, features, kind, given, n_samples and 2 * n_samples, labels)
        # What would fail for every checkpoint alike is an error, and not a table of errors.
        with models.built() as built:
            model = adapted(built)
            chosen = at_level(
                chosen_test(test, model, real, with_features=features is not None), alpha
            )
            can_sample = is_sampled(model, chosen)
        check_margin(margin, can_sample, conditional=given is not None)
        halves = _halves(real) if can_sample and len(files) > 1 else [real]
        halves = [drawn_from(half, "data", n_samples) for half in halves]
        ranking = Reference(halves[0], features, given, n_samples)
        held_out = [Reference(half, features, given, n_samples, ranking) for half in halves[1:]]
        for prepared in (ranking, *held_out):
            ranks.agree_on("data", prepared.rows.values)
    test = chosen if test else _default_for(len(files), chosen)
    options = {"margin": margin, "tolerance": checked_tolerance(tolerance)}

    rows = []
    for path in files:
        rows.append(_criticised(path, models, ranking, test, options, run))
        if on_row is not None:
            on_row(rows[-1])
    if held_out:
        relative = RelativeMMDTest(
            ranking.kernel, alpha=test.alpha, progress=test.progress, tile_size=test.tile_size
        )
        rows = _compared(rows, models, held_out[0], relative, run)
    ranks.agree("the end of the evaluation")  # a lost rank is no fault of a checkpoint
    return Evaluation(
        rows=_adjusted(rows, test.alpha),
        measure="mmd2" if can_sample else "ksd2",
        alpha=test.alpha,
        seed=root.value,
        n_ranking=len(ranking.points),
        n_held_out=sum(min(len(each.points), QUADRATIC_ROWS) for each in held_out),
        warnings=_warn_if_powerless(rows, test),
    )


def _default_for(count: int, test: HypothesisTest) -> HypothesisTest:
    """`test`, with enough resamples to reject each of `count` checkpoints after adjustment."""
    return replace(test, n_resamples=max(test.n_resamples, math.ceil(4 * count / test.alpha)))


def _halves(rows: Rows) -> list[Rows]:
    """Two random parts, the same for every seed, since the first sets the scale of `mmd2`."""
    if rows.dependence:
        refuse_dependent_rows("comparing checkpoints with each other")
    if (n := len(rows.values)) < 2 * _MIN_HALF:
        raise ValueError(
            f"data needs at least {2 * _MIN_HALF} rows, half to rank the checkpoints and half to "
            f"compare them with the best; got {n}"
        )
    order = torch.as_tensor(Seed(0).child("halves").numpy().permutation(n), device="cpu")
    return [rows.take(half.sort().values) for half in order.tensor_split(2)]


def _criticised(
    path: PathLike,
    models: Models,
    prepared: Reference,
    test: HypothesisTest,
    options: dict[str, Any],
    run: SeededRun,
) -> CheckpointRow:
    """Every checkpoint gets the same seed, so that shared noise drops out of their differences."""
    try:
        with models.loaded(path) as model:
            report = report_on(prepared, model, test=test, **options, **run.keywords)
            value, losses = report.mmd2, None
            if isinstance(report.test, DiffusionResult):
                losses = RowLosses("denoising loss", report.test.row_losses)
                value = report.test.ksd2
            elif value is None:
                x = run.plan.place(subset(prepared.rows.values, _SAME_ROWS))
                operator = getattr(test, "operator", None)
                with torch.no_grad(), full_precision(), run.seed.as_global():
                    value = ksd(x, model, operator=operator).item()
                    losses = row_losses(build_operator(model, None, operator), x, run)
                value, losses = run.plan.ranks.first((value, losses))
    except Exception as error:  # bad weights can make a user's model raise anything
        return _failed(path, error)
    return CheckpointRow(path=path, report=report, discrepancy=value, losses=losses)


def _compared(
    rows: list[CheckpointRow], models: Models, held_out: Reference, test: Any, run: SeededRun
) -> list[CheckpointRow]:
    """Test each checkpoint against the best, with rows and samples that had no part in its win."""
    rows, best = list(rows), None
    for index, _ in _best_first(rows):
        row = rows[index]
        try:
            with models.loaded(row.path) as model:
                # A stream each, since the test takes the two models' samples to be independent.
                own = replace(run, seed=run.seed.child("held out", index))
                comparison = Comparison.of(held_out, model, own).balanced()
                x, y = (subset(points, _SAME_ROWS) for points in comparison.joint_points())
            if best is None:
                best = y
            else:
                rows[index] = replace(row, relative=test(x, y, best, **run.keywords))
        except Exception as error:
            # The others' adjusted p-values change without it, and so may their order.
            rest = [replace(each, relative=None) for each in rows]
            rest[index] = _failed(row.path, error)
            return _compared(rest, models, held_out, test, run)
    return rows


def _best_first(rows: list[CheckpointRow]) -> list[tuple[int, str | None]]:
    """The positions of the rows that have not failed, each with what decided its place."""
    reports = {k: row.report for k, row in enumerate(rows) if row.report is not None}
    done, adjusted = list(reports), holm([report.pvalue for report in reports.values()])
    candidates = [
        Candidate(reports[k], p, rows[k].loss) for k, p in zip(done, adjusted, strict=True)
    ]
    measure = rows[done[0]].loss_name if done else ""
    return [(done[index], reason) for index, reason in ordered(candidates, measure)]


def _failed(path: PathLike, error: Exception) -> CheckpointRow:
    ours = isinstance(error, ValueError | OSError) and str(error)
    return CheckpointRow(path=path, error=ours or f"{type(error).__name__}: {error}")


def _adjusted(rows: list[CheckpointRow], alpha: float) -> tuple[CheckpointRow, ...]:
    """Fill in what depends on the other rows."""

    def family(pvalues: Iterable[float | None]) -> dict[int, float]:
        known = {k: pvalue for k, pvalue in enumerate(pvalues) if pvalue is not None}
        return dict(zip(known, holm(list(known.values())), strict=True))

    order, done = _best_first(rows), list(rows)
    if not order:
        return tuple(rows)
    best = rows[order[0][0]]
    different = family(_pvalue(row.report) for row in rows)
    equivalent = family(_pvalue(row.report and row.report.equivalence) for row in rows)
    worse = family(_against_the_best(row, best, len(order)) for row in rows)
    for rank, (k, reason) in enumerate(order, start=1):
        verdict = "different" if different[k] <= alpha else "inconclusive"
        tied = worse[k] > alpha if k in worse else (rank == 1 or None)
        done[k] = replace(
            rows[k],
            rank=rank,
            decided_by=reason,
            verdict="equivalent" if equivalent.get(k, 1.0) <= alpha else verdict,
            adjusted_pvalue=different[k],
            worse_pvalue=worse.get(k),
            tied=False if _far_more_rejected(rows[k], best, alpha / len(order)) else tied,
        )
    return tuple(done)


def _pvalue(outcome: Any) -> float | None:
    return None if outcome is None else outcome.pvalue


def _against_the_best(row: CheckpointRow, best: CheckpointRow, count: int) -> float | None:
    if row is best or row.losses is None or best.losses is None:
        return _pvalue(row.relative)
    # The same rows have chosen the best, which might have been any of the `count`.
    return min(1.0, count * row.losses.pvalue_against(best.losses))


def _far_more_rejected(row: CheckpointRow, best: CheckpointRow, alpha: float) -> bool:
    """Whether the test's evidence, as a z-score, exceeds that against the best beyond chance.

    That tells apart checkpoints whose fault the kernel of `mmd2` does not see. Where both p-values
    are at their floor, some four standard errors between the total variations do.
    """
    assert row.report is not None
    assert best.report is not None
    gap = (row.report.tv_lower_bound or 0) - (best.report.tv_lower_bound or 0)
    if gap > 5 / math.sqrt(min(row.report.test.sizes)):
        return True
    own, other = (-NormalDist().inv_cdf(min(_pvalue(r.report) or 1, 0.5)) for r in (row, best))
    return normal_pvalue(own - other, math.sqrt(2)) <= alpha


def _warn_if_powerless(rows: list[CheckpointRow], test: HypothesisTest) -> tuple[str, ...]:
    count = len(_best_first(rows))
    # With classes, the test has two looks, and its smallest p-value is twice as large.
    looks = count * (2 if any(row.report and row.report.by_class for row in rows) else 1)
    if looks / (test.n_resamples + 1) <= test.alpha:
        return ()
    note = (
        f"With {count} checkpoints and n_resamples={test.n_resamples}, no adjusted p-value can "
        f"reach {test.alpha:g}; raise the test's n_resamples to {2 * looks / test.alpha:.0f}."
    )
    warnings.warn(note, stacklevel=3)
    return (note,)
