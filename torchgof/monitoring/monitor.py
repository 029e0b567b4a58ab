"""Criticism of a model while it is trained."""

import math
import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, TypeVar

import torch
from torch import Tensor, nn

from torchgof.engine.execution import Device, ExecutionPlan, as_device
from torchgof.engine.ranks import Group
from torchgof.features.embedding import Features, loaded_features, noting_networks
from torchgof.io.conditions import Given
from torchgof.kinds.base import Kind
from torchgof.kinds.prepare import RowSource
from torchgof.monitoring.history import PREFIX, Check, best_of, is_improving, pack, unpack
from torchgof.monitoring.isolation import isolated
from torchgof.monitoring.writers import check_writer, log, show
from torchgof.omnibus.default_test import check_null_is_equality
from torchgof.protocol.calls import device_of, weights_of
from torchgof.protocol.model import Model
from torchgof.report.comparison import MMDEstimate, mmd_estimate
from torchgof.report.criticise import report_on
from torchgof.report.default_test import check_margin
from torchgof.report.early_stopping import check_stop_early
from torchgof.report.reference import Reference
from torchgof.report.report import Report
from torchgof.runtime.errors import NonFiniteError, warn_of
from torchgof.runtime.modes import with_autograd, with_autograd_if_needed
from torchgof.runtime.options import as_seed, check_count, check_probability
from torchgof.runtime.seeds import Seed
from torchgof.runtime.torch_messages import is_invalid_number
from torchgof.scorecard.card import Tolerance, checked_tolerance
from torchgof.scorecard.ruler import fingerprint
from torchgof.stat_tests.base import HypothesisTest, ranks_for
from torchgof.stat_tests.results import bandwidth_of
from torchgof.stat_tests.seeded_run import SeededRun

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = ["Monitor"]

T = TypeVar("T")


class Monitor:
    """Criticises a model every few steps, and leaves its training bit for bit as it would be.

    Call it as `monitor(model, step)` in a loop, or list it in a `Trainer`'s callbacks. The data
    are read, and their features and bandwidth computed, once, here. A model that has diverged to
    NaN or infinity gives a warning and a failed entry in `history`; any other error is raised.

    Each p-value holds for its own check: they are not corrected for watching many.

    Args:
        data: Real rows that the model is not trained on, as for `criticise`.
        every: Check at the steps that are multiples of this.
        seed: The same seed serves every check, so that the numbers change only with the model.
        model: Maps what the monitor is called with to a model; by default that is the model.
        writer: A TensorBoard `SummaryWriter`, or anything with its `add_scalar`; or a function
            that is called as `writer(numbers, step=step)`, such as `wandb.log`.
        prefix: What the names of the logged numbers start with.
        test: The test for a difference, as for `criticise`.
        margin: The largest MMD that is close enough, as for `criticise`.
        features: A network or a function whose outputs are compared, as for `criticise`. Its
            weights must not change during training.
        given: A class or a vector for each real row, for a conditional model.
        n_samples: How many samples to draw for a check; by default as many as the data has rows.
        device: Where to compute; by default where the model is.
        group: As for `criticise`. All its ranks must make the monitor, and each check.
        kind: What the data are, as for `criticise`.
        labels: The classes of the real rows, for a model that takes none.
        tolerance: The sizes that are small enough, as for `criticise`.
        alpha: The level of the default test and of all intervals.
        train: The rows that the model is trained on, to look for copies of at each check.
        metrics: Whether each check also has the `standard_metrics`.
        patience: How many of the latest checks `improving` looks at.
        batch_size: How many samples to ask the model for at a time, as for `criticise`.
        stop_early: Whether a check draws no more once its test rejects, as for `criticise`. Its
            distance is then too rough to steer by, so `best` and `improving` warn.

    Raises:
        TypeError: If `model` is a module and not a function of one, or `writer` is neither.

    Attributes:
        history: For each check, its `step`, `verdict`, `pvalue`, `statistic`, `findings`,
            `distance`, `loss`, `aspects`, `scores`, `tv_lower_bound`, `mmd2`, `mmd2_interval` and
            `error`.
        report: The `Report` of the latest check; `None` if that failed.

    Examples:
        >>> data = 3 + torch.randn(400)
        >>> monitor = tg.Monitor(data[:200], every=10)
        >>> trainer = tg.Trainer("mmd", steps=30, callbacks=[monitor])
        >>> _ = trainer.fit(tg.models.Normal(), data[200:], seed=0)
        >>> len(monitor.history), monitor.history[-1].step
        (3, 30)
    """

    def __init__(
        self,
        data: RowSource,
        *,
        every: int = 1,
        seed: int | None = 0,
        model: Callable[[Any], Any] | None = None,
        writer: Any = None,
        prefix: str = PREFIX,
        test: HypothesisTest | None = None,
        margin: float | None = None,
        features: Features | None = None,
        given: Given | None = None,
        n_samples: int | None = None,
        device: Device = None,
        group: Group = None,
        kind: str | Kind | None = None,
        labels: Any = None,
        tolerance: Tolerance | None = None,
        alpha: float | None = None,
        train: RowSource | None = None,
        metrics: bool = False,
        patience: int = 3,
        batch_size: int | None = None,
        stop_early: bool = False,
    ) -> None:
        check_count("every", every)
        check_stop_early(stop_early, margin=margin, tolerance=tolerance)
        check_margin(margin, can_sample=True, conditional=given is not None)
        if alpha is not None:
            check_probability("alpha", alpha)
        if not isinstance(prefix, str):
            raise TypeError(f"prefix must be a string, such as {PREFIX!r}; got {prefix!r}")
        if test is not None:
            check_null_is_equality(test)
        if model is not None and (isinstance(model, nn.Module) or not callable(model)):
            raise TypeError(
                "model must be a function from the trained module to a model, such as "
                f"lambda module: tg.from_generator(module.net, 16); got {type(model).__name__}"
            )
        check_writer(writer)
        check_count("patience", patience)
        with torch.random.fork_rng(devices=[]):
            self.seed = as_seed(seed).value
        self.every, self.model, self.writer = every, model, writer
        self.test, self.margin, self.device, self.group = test, margin, as_device(device), group
        self.prefix, self.tolerance, self.alpha = prefix, checked_tolerance(tolerance), alpha
        self.metrics, self.patience, self.stop_early = metrics, patience, stop_early
        with (ranks := ranks_for(test, group)).together(), isolated(None, Seed(0)):
            features = loaded_features(features, self.device)
            reading: dict[str, Any] = {
                "kind": kind,
                "given": given,
                "labels": labels,
                "for_tokens": test and test.needs == "tokens",
                "train": train,
                "ranks": ranks,
                "batch_size": batch_size,
            }
            with noting_networks(features) as self._feature_networks:
                self._data = Reference.of(data, features=features, n_samples=n_samples, **reading)
        self._feature_sums = _sums(self._feature_networks)
        self.history: list[Check] = []
        self.report: Report | None = None

    def __call__(self, model: Model | RowSource, step: int) -> Report | None:
        """Run `check` if `step` is a multiple of `every`.

        Args:
            model: The model in training, or its samples.
            step: The number of the training step.

        Returns:
            The `Report`; `None` if no check was due, or the model has diverged.
        """
        check_count("step", step, minimum=0)
        return None if step % self.every else self.check(model, step)

    def check(self, model: Model | RowSource, step: int) -> Report | None:
        """Criticise the model now, and add the outcome to `history`.

        Args:
            model: The model in training, or its samples.
            step: The training step to record the outcome under.

        Returns:
            The `Report`; `None` if the model has diverged.

        Raises:
            ValueError: If the weights of `features` have changed since the monitor was made.
        """
        check_count("step", step, minimum=0)
        outcome = self._attempt(self._criticise, model, step)
        self.report = outcome if isinstance(outcome, Report) else None
        self.history.append(Check.of(step, outcome))
        if self.writer is not None:
            with Seed(0).as_global():  # a logger may draw random numbers too
                log(self.writer, self.history[-1], self.prefix)
                if self.report is not None:
                    show(self.writer, self.report, step, self.prefix)
        return self.report

    @property
    def best(self) -> int | None:
        """The step with the smallest distance so far, or else loss; `None` if no check has one."""
        self._warn_if_rough()
        return None if (check := best_of(self.history)) is None else check.step

    @property
    def improving(self) -> bool:
        """False once the latest `patience` checks show no gain on the `best` beyond its noise."""
        self._warn_if_rough()
        return is_improving(self.history, self.patience)

    def plot(self) -> "Figure":
        """Draw the distance with its interval as a band, and each aspect, over the steps."""
        from torchgof.monitoring.plots import history_figure  # which loads Matplotlib

        return history_figure(self.history)

    def state_dict(self) -> dict[str, Any]:
        """The history, seed and bandwidth in plain types, which load with `weights_only=True`."""
        return pack(self.history, self.seed, self._bandwidth(), fingerprint(self._data.rows))

    def load_state_dict(self, state: Mapping[str, Any]) -> None:
        """Restore a saved history. It warns if that was made with other data or features.

        Args:
            state: What `state_dict()` returned.
        """
        self.history, self.seed, bandwidth = unpack(state)
        self.report = None
        if not math.isclose(bandwidth, self._bandwidth(), rel_tol=1e-3):
            warnings.warn(
                f"The saved checks used bandwidth {bandwidth:.4g}, but these data and features "
                f"give {self._bandwidth():.4g}, so earlier and later distances do not compare.",
                stacklevel=2,
            )
        elif state.get("ruler", ruler := fingerprint(self._data.rows)) != ruler:
            warn_of(
                "The saved checks had another ruler: other data, features or labels. So earlier "
                "and later distances do not compare, and best and improving may mislead."
            )

    def check_mmd2_only(self, model: Model | RowSource, step: int) -> Check:
        """A check that skips the test, and is not recorded: `mmd2` alone."""
        outcome = self._attempt(self._mmd2, model, step)
        if isinstance(outcome, Exception):
            return Check.of(step, outcome)
        return Check(step, mmd2=outcome.mmd2, mmd2_interval=outcome.interval)

    def _attempt(
        self, measure: Callable[[Any, SeededRun], T], owner: Any, step: int
    ) -> T | Exception:
        """`measure` of the model in `owner`, or the error that shows that it has diverged."""
        self._check_features_fixed()
        ranks = ranks_for(self.test, self.group)
        seed = Seed(self.seed).child("monitor")
        with isolated(owner, seed) as owner:
            model = owner
            try:
                with ranks.together():
                    if self.model is not None:
                        call = with_autograd if torch.is_grad_enabled() else with_autograd_if_needed
                        model = call(seed.as_global()(partial(self.model, owner)))
                    if isinstance(model, Tensor):
                        model = model.to(self._data.points.device)
                    # By default the work goes to the model, which a trainer may have moved.
                    device = self.device or getattr(self.test, "device", None) or device_of(model)
                    plan = ExecutionPlan(device=device and torch.device(device), ranks=ranks)
                    return measure(model, SeededRun(Seed(ranks.first(self.seed)), plan))
            except (ValueError, RuntimeError) as error:
                if not _has_diverged(error, owner, model):
                    raise
                note = f"The model could not be criticised at step {step}: {error}"
                warnings.warn(note, stacklevel=4)
                return error

    def _mmd2(self, model: Model | RowSource, run: SeededRun) -> MMDEstimate:
        run = replace(run, alpha=self.alpha or (self.test.alpha if self.test else run.alpha))
        return mmd_estimate(self._data, model, run, self.margin)

    def _criticise(self, model: Model | RowSource, run: SeededRun) -> Report:
        return report_on(
            self._data,
            model,
            test=self.test,
            margin=self.margin,
            tolerance=self.tolerance,
            alpha=self.alpha,
            metrics=self.metrics,
            stop_early=self.stop_early,
            **run.keywords,
        )

    def _warn_if_rough(self) -> None:
        if any(check.stopped_early for check in self.history):
            warn_of(
                "Some checks stopped early, so their distances are rough, and best and improving "
                "may mislead. Leave stop_early out to steer by them."
            )

    def _bandwidth(self) -> Any:
        return bandwidth_of(self._data.kernel_for(self.margin))

    def _check_features_fixed(self) -> None:
        """Stale features of the data against fresh ones of the samples would always differ."""
        if _sums(self._feature_networks) != self._feature_sums:
            raise ValueError(
                "the weights of features have changed since the data's features were computed; "
                "give a copy that is not trained, such as copy.deepcopy(network)"
            )


def _has_diverged(error: Exception, *models: object) -> bool:
    """Errors also come from inside a model, as when torch refuses a distribution's parameter."""
    weights = (w for model in models for w in weights_of(model) if not nn.parameter.is_lazy(w))
    if isinstance(error, NonFiniteError) or is_invalid_number(error):
        return True
    # An infinite weight may be a mask, so it explains only an error from within torch.
    is_bad = torch.isnan if isinstance(error, ValueError) else lambda weight: ~weight.isfinite()
    return any(is_bad(weight).any() for weight in weights)


def _sums(networks: Iterable[nn.Module]) -> list[str]:
    """A fingerprint of the weights and buffers of `networks`, the same on every device."""
    tensors = dict.fromkeys(t for each in networks for t in (*each.parameters(), *each.buffers()))
    built = (each.detach().cpu() for each in tensors if not nn.parameter.is_lazy(each))
    return [repr(each.float().numpy().sum()) for each in built]
