"""Does a ring explain how eight variables interact, or are second neighbours joined too?"""

from pathlib import Path

import torch
import typer
from matplotlib.figure import Figure

import torchgof as tg

DIM = 8
RING, CHORDS = ([(i, (i + gap) % DIM) for i in range(DIM)] for gap in (1, 2))


def draw_data(n: int, strength: float) -> torch.Tensor:
    """Samples of a ring with strengths between 2 and 6, and chords of the given strength."""
    theta = -torch.cat([2 + 4 * torch.rand(DIM), torch.full((DIM,), strength)])
    return tg.models.ConditionalGaussian(DIM, RING + CHORDS, theta=theta).sample((n,))


def main(
    n: int = 500,
    strength: float = 2.0,
    bootstrap: str = "orthogonal",
    n_resamples: int = 499,
    seed: int = 0,
    out: Path = Path("runs/ring_graph"),
) -> None:
    """Test the ring on data without and with chords, and then the graph that has them."""
    torch.manual_seed(seed)
    plain, chorded = draw_data(n, 0.0), draw_data(n, strength)
    cases = {
        "ring data, ring model": (plain, RING),
        "data with chords, ring model": (chorded, RING),
        "data with chords, model with chords": (chorded, RING + CHORDS),
    }
    test = tg.CompositeKSDTest(bootstrap=bootstrap, n_resamples=n_resamples)

    figure = Figure(figsize=(12, 3.4), layout="constrained")
    for ax, (name, (data, edges)) in zip(figure.subplots(1, 3), cases.items(), strict=True):
        result = test(data, tg.models.ConditionalGaussian(DIM, edges), seed=seed)
        print(f"{name}: {result}")
        result.plot(ax)
        ax.set_title(f"{name}\np = {result.pvalue:.2g}")
    out.mkdir(parents=True, exist_ok=True)
    figure.savefig(out / "ring_graph.png", dpi=150)


if __name__ == "__main__":
    typer.run(main)
