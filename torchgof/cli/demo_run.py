"""The demonstration: train a small VAE on real digits, and criticise it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import torch
from torch import Tensor

from torchgof.io.files import write_atomically
from torchgof.report.comparison import mmd_estimate
from torchgof.report.criticise import report_on
from torchgof.report.reference import Reference
from torchgof.report.report import Report
from torchgof.runtime.seeds import Seed
from torchgof.stat_tests.seeded_run import SeededRun

__all__ = ["EPOCHS", "Demo", "run_demo"]

EPOCHS = 30
_BATCH_SIZE = 100


@dataclass(frozen=True)
class Demo:
    """What the demonstration found, and the page that shows it."""

    report: Report
    control: Report
    curve: list[float]
    page: Path


def run_demo(
    digits: Tensor,
    out: Path,
    *,
    on_epoch: Callable[[int, float], None],
    epochs: int = EPOCHS,
    seed: int = 0,
) -> Demo:
    """Train on three fifths of `digits`, test on one, and keep one as a control.

    Args:
        out: The folder for report.html, report.json and control.html.
        on_epoch: Called with the epoch, from 0 for the untrained model, and its MMD².
    """
    import pyro

    from torchgof.models.vae import VAE
    from torchgof.report.pages.report import render

    out.mkdir(parents=True, exist_ok=True)
    held_out, other, training = digits.tensor_split([len(digits) // 5, 2 * (len(digits) // 5)])
    prepared, curve = Reference.of(held_out), []
    with Seed(seed).as_global(), pyro.get_param_store().scope(), _one_thread():
        vae = VAE(digits.shape[1:])
        for epoch in _train(vae.model, vae.guide, training, epochs):
            curve.append(mmd_estimate(prepared, vae, SeededRun(Seed(seed))))
            on_epoch(epoch, curve[-1].mmd2)
    report, control = (report_on(prepared, model, seed=seed) for model in (vae, other))
    page, title = out / "report.html", "A small VAE against held-out MNIST digits"
    values, intervals = [each.mmd2 for each in curve], [each.interval for each in curve]
    text = render(report, title=title, curve=values, intervals=intervals, control=control)
    write_atomically(page, text)
    write_atomically(out / "control.html", render(control, title="Real against real digits"))
    report.save(out / "report.json")
    return Demo(report, control, values, page)


@contextmanager
def _one_thread() -> Iterator[None]:
    """Steps this small gain little from threads, and on a busy machine they wait for each other."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)


def _train(
    model: Callable[[Tensor], None], guide: Callable[[Tensor], None], data: Tensor, epochs: int
) -> Iterator[int]:
    """Yield 0, and then the number of each epoch as it ends."""
    from pyro.infer import SVI, TraceMeanField_ELBO
    from pyro.optim import Adam

    svi = SVI(model, guide, Adam({"lr": 2e-3}), TraceMeanField_ELBO())
    yield 0
    for epoch in range(1, epochs + 1):
        for batch in data[torch.randperm(len(data))].split(_BATCH_SIZE):
            svi.step(batch)
        yield epoch
