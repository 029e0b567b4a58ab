"""Are the data normal, for any mean and variance? Compare three bootstraps on three laws."""

from pathlib import Path

import torch
import typer
from matplotlib.figure import Figure
from torch.distributions import StudentT

import torchgof as tg

LAWS = {
    "normal": lambda n: 3 + 2 * torch.randn(n),
    "Student t(4)": lambda n: StudentT(4.0).sample((n,)),
    "two clusters": lambda n: torch.randn(n) + 1.25 * torch.randn(n).sign(),
}
BOOTSTRAPS = ("parametric", "orthogonal", "wild")


def main(
    n: int = 100, repeats: int = 100, seed: int = 0, out: Path = Path("runs/normality")
) -> None:
    """Count how often each bootstrap rejects the normal family, over fresh samples of each law."""
    torch.manual_seed(seed)
    samples = {name: [law(n) for _ in range(repeats)] for name, law in LAWS.items()}

    figure = Figure(figsize=(7, 3.6), layout="constrained")
    ax, places = figure.subplots(), torch.arange(len(LAWS))
    for shift, bootstrap in zip((-0.27, 0, 0.27), BOOTSTRAPS, strict=True):
        test = tg.CompositeKSDTest(
            tg.kernels.Gaussian(), estimator="mle", bootstrap=bootstrap, n_resamples=99
        )
        rates = []
        for name, datasets in samples.items():
            rejections = sum(test(data, tg.models.Normal()).reject for data in datasets)
            print(f"{bootstrap}, {name}: rejected {rejections} of {repeats}")
            rates.append(rejections / repeats)
        ax.bar_label(ax.bar(places + shift, rates, width=0.25, label=bootstrap), fmt="%.2f")
    ax.axhline(test.alpha, color="grey", linestyle=":", label=f"α = {test.alpha}")
    ax.set_xticks(places, list(LAWS))
    ax.set(title=f"Tests of normality, n = {n}", ylabel="share rejected", ylim=(0, 1.08))
    ax.legend(frameon=False, loc="upper left")
    out.mkdir(parents=True, exist_ok=True)
    figure.savefig(out / "normality.png", dpi=150)


if __name__ == "__main__":
    typer.run(main)
