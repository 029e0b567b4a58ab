"""How many time steps does a simulator need? Test short toggle switches on a long one's data."""

from dataclasses import dataclass
from pathlib import Path

import torch
import typer
import yaml
from matplotlib.figure import Figure

import torchgof as tg

REDUCED = Path(__file__).parents[1] / "configs" / "toggle_switch.yaml"


@dataclass(frozen=True)
class Study:
    """The keys of a config."""

    steps: list[int]
    true_steps: int
    n: int
    bandwidths: list[float]
    restarts: int
    n_best: int
    iterations: int
    lr: float
    n_resamples: int


def build_test(study: Study) -> tg.CompositeMMDTest:
    """The simulator has no density, so it is both fitted and tested by MMD."""
    kernel = tg.kernels.Sum([tg.kernels.Gaussian(bandwidth) for bandwidth in study.bandwidths])
    trainer = tg.Trainer(
        "mmd",
        kernel=kernel,
        optimizer=torch.optim.Adam,
        lr=study.lr,
        steps=study.iterations,
        restarts=study.restarts,
        n_best=study.n_best,
    )
    return tg.CompositeMMDTest(kernel, estimator=trainer, n_resamples=study.n_resamples)


def main(
    config: Path = REDUCED,
    device: str = "cpu",
    seed: int = 0,
    out: Path = Path("runs/toggle_switch"),
) -> None:
    """Test each number of steps in the config, and draw its fit over the data."""
    study = Study(**yaml.safe_load(config.read_text(encoding="utf-8")))
    out.mkdir(parents=True, exist_ok=True)
    torch.manual_seed(seed)
    data = tg.models.ToggleSwitch(study.true_steps).sample((study.n,))
    test, bins = build_test(study), torch.linspace(0, 1.1 * data.max(), 45)

    figure = Figure(figsize=(3.6 * len(study.steps), 3.2), layout="constrained")
    axes = figure.subplots(1, len(study.steps), sharey=True, squeeze=False)[0]
    for ax, steps in zip(axes, study.steps, strict=True):
        family = tg.models.ToggleSwitch(steps)
        family.reset_parameters()  # or the first start would be the truth
        result = test(data.to(device), family.to(device), seed=seed)
        print(f"T = {steps}: {result}")
        fitted = result.model.sample((20_000,)).cpu()
        ax.hist(data[:, 0], bins, density=True, color="lightgrey", label="data")
        ax.hist(fitted[:, 0], bins, density=True, histtype="step", linewidth=2, label="fit")
        ax.set(title=f"T = {steps}: p = {result.pvalue:.2g}", xlabel="reading")
    axes[0].set(ylabel="density")
    axes[0].legend(frameon=False)
    figure.savefig(out / "toggle_switch.png", dpi=150)


if __name__ == "__main__":
    typer.run(main)
