"""Criticism during training with Lightning."""

import math
from collections.abc import Callable
from typing import Any

import torch

from torchgof.criticism.history import PREFIX, Check
from torchgof.criticism.monitor import Monitor
from torchgof.inputs.options import check_count
from torchgof.models.protocol import require

try:
    from lightning.pytorch import Callback, LightningModule, Trainer
except ImportError as error:
    raise ModuleNotFoundError(
        "CriticismCallback needs Lightning; install it with: pip install 'torchgof[lightning]'"
    ) from error

__all__ = ["CriticismCallback"]

_MMD2 = f"{PREFIX}mmd2"
# What a failed check logs. The distances are finite, since `EarlyStopping` ends a run at any other
# value, and no model does worse: a Gaussian kernel's MMD² is at most 2.
_WORST = {
    _MMD2: 2.0,
    f"{PREFIX}statistic": torch.finfo(torch.float32).max,
    f"{PREFIX}pvalue": math.nan,
}


class CriticismCallback(Callback):
    """A `Monitor` that logs `gof/mmd2`, `gof/pvalue`, `gof/statistic` and `gof/failed`.

    In every `every_n_epochs`-th epoch it checks after each validation and at the end, if the
    model has been trained since. It also checks under `validate` and `test`. A `ModelCheckpoint`,
    `EarlyStopping` or scheduler that monitors one of its numbers gets a fresh one in the other
    epochs too; for `gof/mmd2` that costs the samples, but no test.

    Under DDP, every rank needs the same `data`. The ranks share each check, and log one value.

    Args:
        data: Real rows that the model is not trained on, as for `criticise`.
        model: Maps the `LightningModule` to a model; by default it is the model itself.
        options: `Monitor`'s other keywords, such as `test`, `features` and `seed`.

    Attributes:
        monitor: The `Monitor`, with the `history` by global step and the latest `report`.

    Examples:
        >>> from lightning.pytorch.callbacks import ModelCheckpoint
        >>> callbacks = [
        ...     CriticismCallback(torch.randn(200, 2), model=lambda m: tg.from_generator(m.net, 8)),
        ...     ModelCheckpoint(monitor="gof/mmd2"),
        ... ]
    """

    def __init__(
        self,
        data: Any,
        *,
        model: Callable[[Any], Any] | None = None,
        every_n_epochs: int = 1,
        **options: Any,
    ) -> None:
        check_count("every_n_epochs", every_n_epochs)
        self.monitor = Monitor(data, model=model, every=every_n_epochs, **options)
        self._latest: Check | None = None  # what is logged of the present weights
        self._joined = False

    def setup(self, trainer: Trainer, pl_module: LightningModule, stage: str) -> None:
        self._latest = None
        self._joined = self.monitor.group is None and trainer.world_size > 1
        if self._joined:
            self.monitor.group = torch.distributed.group.WORLD
        if self.monitor.model is None:
            purpose = "CriticismCallback without model="
            require(pl_module, "sample", "score", "log_prob", purpose=purpose)

    def teardown(self, trainer: Trainer, pl_module: LightningModule, stage: str) -> None:
        if self._joined:  # so that a later call on one rank alone does not wait for the others
            self.monitor.group = None

    def on_train_batch_end(
        self, trainer: Trainer, pl_module: LightningModule, outputs: Any, batch: Any, batch_idx: int
    ) -> None:
        self._latest = None
        saving = [
            each
            for each in trainer.checkpoint_callbacks
            if _divides(getattr(each, "_every_n_train_steps", 0), trainer.global_step)
        ]
        self._update(trainer, pl_module, _watched(saving), due=False)

    def on_validation_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if trainer.state.fn != "fit":
            self._update(trainer, pl_module, set(), due=True)
        elif not trainer.sanity_checking:
            self.on_train_epoch_end(trainer, pl_module)

    def on_train_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        epoch = trainer.current_epoch + 1
        readers = [
            each
            for each in (*trainer.callbacks, *trainer.lr_scheduler_configs)  # type: ignore[attr-defined]
            if _divides(getattr(each, "every_n_epochs", 0) or 1, epoch)
        ]
        self._update(trainer, pl_module, _watched(readers), due=_divides(self.monitor.every, epoch))

    def on_test_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._update(trainer, pl_module, set(), due=True)

    def state_dict(self) -> dict[str, Any]:
        return self.monitor.state_dict()

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self.monitor.load_state_dict(state_dict)

    def _update(
        self, trainer: Trainer, module: LightningModule, watched: set[str], *, due: bool
    ) -> None:
        """Log a check if one is due, and in any case what is `watched`, unless that is done."""
        history = self.monitor.history
        if due or watched - {_MMD2}:
            if history and self._latest is history[-1]:
                return
            self.monitor.check(module, trainer.global_step)
            if history[-2:-1] == history[-1:]:  # a resumed run repeats the hooks of its last step
                history.pop()
            self._latest = history[-1]
        elif watched and self._latest is None:
            self._latest = self.monitor._glance(module, trainer.global_step)
        else:
            return
        metrics = self._latest.metrics()
        if self._latest.error is not None:
            in_use = watched | set(trainer.callback_metrics)
            metrics |= {name: value for name, value in _WORST.items() if name in in_use}
        module.log_dict(metrics, batch_size=1, sync_dist=trainer.world_size > 1)


def _watched(readers: list[Any]) -> set[str]:
    """The numbers of ours that callbacks and schedulers monitor."""
    names = (getattr(reader, "monitor", None) for reader in readers)
    return {name for name in names if isinstance(name, str) and name.startswith(PREFIX)}


def _divides(period: int, count: int) -> bool:
    return period > 0 and count % period == 0
