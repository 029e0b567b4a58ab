"""From models to their entries, on one ruler."""

import math
from collections.abc import Callable, Hashable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from typing import Any, Self

import torch

from torchgof.comparison.entries import DISTANCE, Entry
from torchgof.comparison.scores import Score, mean_of_runs
from torchgof.discrepancies.gram import QUADRATIC_ROWS
from torchgof.discrepancies.ksd import ksd
from torchgof.engine.execution import Device, ExecutionPlan, as_device
from torchgof.engine.ranks import Group
from torchgof.io.files import printable
from torchgof.kinds.prepare import RowSource, drawn_from
from torchgof.omnibus.classes import Classes
from torchgof.omnibus.default_test import at_level, check_null_is_equality, needs_samples
from torchgof.omnibus.test import OmnibusTest
from torchgof.protocol.foreign import adapted
from torchgof.report.comparison import Comparison
from torchgof.report.criticise import report_on
from torchgof.report.default_test import check_margin, chosen_test, is_sampled
from torchgof.report.early_stopping import check_stop_early, until_rejected
from torchgof.report.losses import LIKELIHOOD, RowLosses, losses_of
from torchgof.report.metrics import apart_from_aspects
from torchgof.report.reference import Reference
from torchgof.report.report import Report
from torchgof.runtime.errors import listed, warn_of
from torchgof.scorecard.card import ASPECTS, Tolerance, checked_tolerance
from torchgof.scorecard.ruler import measured_in_full
from torchgof.stat_tests.base import HypothesisTest, ranks_for
from torchgof.stat_tests.results import DiffusionResult
from torchgof.stat_tests.seeded_run import SeededRun

__all__ = ["Judge"]

_SAME_COUNT = 1.05
_OTHER_RULERS = (
    "The models' samples differ in form, as in their counts of each class or in colour, so the "
    "real rows were not the same for all, and their distances compare only roughly."
)
_OTHER_COUNTS = (
    "The models have different numbers of samples. The distance allows for that, but the standard "
    "metrics other than kid and frechet_infinity do not, so they do not compare."
)
_ROUGH = (
    "The test stopped early for {}. Their distances are rough and tend to be too large, so ranks "
    "and gaps may mislead; leave stop_early out to rank them."
)


@dataclass(frozen=True, eq=False)
class Judge:
    """What all models are measured by. The arguments are those of `compare_models`.

    Every model gets the same seed, so that shared noise drops out of their gaps.
    """

    reference: Reference
    run: SeededRun
    test: HypothesisTest | None
    margin: float | None
    tolerance: Tolerance | None
    metrics: bool
    rank_only: bool
    stop_early: bool
    needs_losses: bool = False
    """Whether a model of the field cannot sample, so that only a loss compares it with others."""

    @classmethod
    def of(
        cls,
        data: RowSource,
        *,
        test: HypothesisTest | None,
        margin: float | None,
        tolerance: Tolerance | None,
        alpha: float | None,
        metrics: bool,
        rank_only: bool,
        stop_early: bool,
        seed: int | None,
        device: Device,
        group: Group,
        **reading: Any,
    ) -> Self:
        """What would fail for every model alike is an error here. `reading` is for `Reference`."""
        ranks = ranks_for(test, group)
        with ranks.together():
            if test is not None:
                check_null_is_equality(test)
                if test.fits_model:
                    raise TypeError(
                        f"test must take the models as they are, but {test.name} fits them anew"
                    )
            check_margin(margin, can_sample=True, conditional=reading["given"] is not None)
            if rank_only and not (
                margin is None and tolerance is None and reading["train"] is None
            ):
                raise ValueError(
                    "margin, tolerance and train are for reports, which rank_only skips"
                )
            check_stop_early(stop_early, margin=margin, tolerance=tolerance)
            if stop_early and (rank_only or reading["given"] is not None):
                raise ValueError(
                    "stop_early needs the test, which rank_only skips"
                    if rank_only
                    else "stop_early with given would rank each model on other real rows; leave "
                    "it out, or criticise the models one by one"
                )
            level = at_level(test or OmnibusTest(), alpha).alpha
            target = as_device(getattr(test, "device", None) if device is None else device)
            run = SeededRun(
                ranks.seed(seed), ExecutionPlan(device=target, ranks=ranks), alpha=level
            )
            tolerance, reference = (
                checked_tolerance(tolerance),
                Reference.of(data, device=target, ranks=ranks, **reading),
            )
            ranks.agree_on("data", reference.rows.values)
        return cls(reference, run, test, margin, tolerance, metrics, rank_only, stop_early)

    def fields(self, entries: Sequence[Entry]) -> dict[str, Any]:
        """Those of a leaderboard."""
        self.run.plan.ranks.agree("the end of the comparison")  # a lost rank is no model's fault
        common = (k for k in entries[0].warnings if all(k in each.warnings for each in entries))
        shared = [*dict.fromkeys([*self.reference.warnings, *(common if entries[1:] else ())])]
        doubts: dict[str, list[Hashable]] = {}
        for each in entries:
            for doubt in (doubt for doubt in each.warnings if doubt not in shared):
                doubts.setdefault(doubt, []).append(each.name)
        notes = [
            *shared,
            *(f"{listed([*map(str, names)])}: {doubt}" for doubt, names in doubts.items()),
        ]
        rough = [str(each.name) for each in entries if each.stopped_early]
        rulers = {each.scorecard.ruler for each in entries if each.scorecard.distance}
        counts = [each.n_samples for each in entries if each.metrics]
        for note, applies in (
            (_ROUGH.format(listed(rough)), rough),
            (_OTHER_RULERS, len(rulers) > 1),
            (_OTHER_COUNTS, counts and max(counts) > _SAME_COUNT * min(counts)),
        ):
            if applies:
                notes.append(note)
                warn_of(note)
        return {
            "entries": tuple(_on_one_scale(entries)),
            "alpha": self.run.alpha,
            "seed": self.run.seed.value,
            "n_rows": len(self.reference.rows),
            "warnings": tuple(notes),
            "most_rows": measured_in_full(self.reference.rows) if rulers else math.inf,
        }

    def entry(self, name: Any, runs: Sequence[Callable[[], AbstractContextManager[Any]]]) -> Entry:
        """Each of the `runs` opens one model, which is let go before the next."""
        found: list[Entry] = []
        try:
            for opened in runs:
                with self.run.plan.ranks.together(), opened() as model:
                    found.append(self._measured(name, adapted(model)))
        except Exception as error:  # bad weights can make a user's model raise anything
            ours = isinstance(error, ValueError | OSError) and str(error)
            place = f"run {len(found) + 1}: " * (len(runs) > 1)
            return Entry(name=name, error=place + (ours or f"{type(error).__name__}: {error}"))
        return found[0] if len(found) == 1 else self._of_runs(found)

    def _measured(self, name: Hashable, model: Any) -> Entry:
        data, run = self.reference, self.run
        test = chosen_test(self.test, model, data.rows, with_features=data.features is not None)
        test = at_level(test, run.alpha) if run.alpha != test.alpha else test
        comparison, tested = None, None
        if self.stop_early and needs_samples(test):
            comparison, tested = until_rejected(data, model, test, run)
        elif is_sampled(model, test):
            comparison = Comparison.of(data, model, run)
        report = None
        if not (self.rank_only and comparison):
            options: dict[str, Any] = {"margin": self.margin, "tolerance": self.tolerance}
            options |= {"test": test, "metrics": self.metrics, "comparison": comparison}
            report = report_on(data, model, result=tested, **options, **run.keywords)
        losses = self._losses(model, report)
        scores = {each.name: Score(each.estimate, each.draws) for each in losses}
        if comparison is None:
            assert report is not None
            ksd2 = self._ksd2(model, test, report)
            scores = scores or {"KSD²": Score.of(ksd2, None, run.alpha)}
            return Entry(
                name=name,
                scores=scores,
                scorecard=report.scorecard,
                report=report,
                losses=losses,
                ksd2=ksd2,
                warnings=report.warnings,
                alarm=_alarm(report),
            )
        card = report.scorecard if report else comparison.balanced().assessed(run)[0]
        card = run.plan.ranks.first(card)
        assert card.distance is not None
        sizes = {k: Score(each.size, card.draws.get(k)) for k, each in card.items()}
        scores = {DISTANCE: Score(card.distance, card.draws.get(None)), **sizes, **scores}
        return Entry(
            name=name,
            scores=scores,
            metrics=apart_from_aspects(comparison.metric_intervals(run)) if self.metrics else {},
            scorecard=card,
            report=report,
            losses=losses,
            examples=comparison.random_examples(run),
            stopped_early=comparison.stopped_early,
            warnings=(*(report.warnings if report else comparison.doubts()), *_unmade(comparison)),
            alarm=_alarm(report) if report else "",
            n_samples=len(comparison.rows[1]),
        )

    def _losses(self, model: Any, report: Report | None) -> tuple[RowLosses, ...]:
        """The model's own; and beside a likelihood, one that an unnormalised density has too."""
        rows, run, own = self.reference.rows, self.run, report.losses if report else None
        if not self.needs_losses:
            return (own,) if own else ()
        own = own if report else losses_of(model, rows, run)
        result = report.test if report else None
        is_likelihood = own is not None and own.name.startswith(LIKELIHOOD)
        other = losses_of(model, rows, run, result, normalised=False) if is_likelihood else None
        return tuple(filter(None, (own, other)))

    @torch.no_grad()
    def _ksd2(self, model: Any, test: HypothesisTest, report: Report) -> float:
        if isinstance(report.test, DiffusionResult):
            return report.test.ksd2
        if test.needs == "tokens":  # which have none
            if report.loss is None:
                raise ValueError("it gives some of the tokens no chance, so its loss is infinite")
            return report.loss.value
        x = self.run.plan.place(drawn_from(self.reference.rows, "losses", QUADRATIC_ROWS).values)
        with self.run.seed.as_global():
            value = ksd(x, model, operator=getattr(test, "operator", None)).item()
        return self.run.plan.ranks.first(value)

    def _of_runs(self, runs: list[Entry]) -> Entry:
        """The means of their numbers, the doubts of all, and the rest from the middle one."""
        measure, alpha = next(iter(runs[0].scores)), self.run.alpha
        runs = _on_one_scale(runs)
        if any(measure != next(iter(each.scores)) for each in runs):
            return Entry(name=runs[0].name, error=f"only some of its runs have a {measure}")
        # A stream for each recipe, since the spreads of two are independent.
        seed = self.run.seed.child("runs", repr(runs[0].name))
        scores = {
            k: Score.of_runs(
                [r.scores[k] for r in runs], seed, alpha, 0 if k in ASPECTS else -math.inf
            )
            for k in runs[0].scores
            if all(k in each.scores for each in runs)
        }
        metrics = {
            k: mean_of_runs([r.metrics[k] for r in runs], seed, alpha) for k in runs[0].metrics
        }
        middle = sorted(runs, key=lambda each: each.scores[measure].estimate.value)[len(runs) // 2]
        return replace(
            middle,
            scores=scores,
            metrics=metrics,
            warnings=tuple(dict.fromkeys(doubt for each in runs for doubt in each.warnings)),
            alarm=" ".join(f"Run {k}: {r.alarm}" for k, r in enumerate(runs, 1) if r.alarm),
            n_runs=len(runs),
            stopped_early=any(each.stopped_early for each in runs),
        )


def _on_one_scale(entries: Sequence[Entry]) -> list[Entry]:
    """A loss at other noise levels, or on another support, than the first gets another name."""
    scales: dict[str, str] = {}
    found = []
    for entry in entries:
        names = {
            each.name: f"{each.name} {each.scale or 'on the whole space'}"
            for each in entry.losses
            if scales.setdefault(each.name, each.scale) != each.scale
        }
        found.append(replace(entry, scores={names.get(k, k): v for k, v in entry.scores.items()}))
    return found


def _alarm(report: Report) -> str:
    notes = [f"It copies {each.copied}." for each in [report.copying] if each and each.reject]
    if report.within_tolerance is False:
        notes.append(printable(str(report.tolerance_sentence())))
    return " ".join(notes)


def _unmade(comparison: Comparison) -> list[str]:
    """A warning of the classes that have no samples, since they count for nothing."""
    classes = Classes.of(comparison.rows)
    if not (classes and (lost := [str(k) for k, _, made in classes.members() if not len(made)])):
        return []
    warn_of(text := f"No sample is of class {listed(lost, 5)}, which its distance leaves out.")
    return [text]
