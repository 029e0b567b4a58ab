"""Train a GAN on all classes and another without some, and see which the reports find missing."""

from typing import Annotated

import digits
import torch
from pydantic import Field
from torch import Tensor

import torchgof as tg


class Settings(digits.Settings):
    leave_out: list[Annotated[int, Field(ge=0, le=9)]] = Field(min_length=1, max_length=9)


def fit(images: Tensor, monitor: tg.Monitor, settings: Settings) -> tg.models.GAN:
    torch.manual_seed(settings.seed)
    gan = tg.models.GAN()
    for_discriminator, for_generator = (
        torch.optim.Adam(net.parameters(), settings.lr, betas=(0.5, 0.999), fused=True)
        for net in (gan.discriminator, gan.generator)
    )
    for epoch in range(1, settings.epochs + 1):
        for real in digits.batches(images, settings.batch_size):
            generated = gan.rsample((len(real),))
            descend(for_discriminator, gan.discriminator_loss(real, generated))
            descend(for_generator, gan.generator_loss(generated))
        if report := monitor(gan, epoch):
            print(f"epoch {epoch} of {settings.epochs}  distance {report.distance}")
    return gan


def descend(optimizer: torch.optim.Optimizer, loss: Tensor) -> None:
    optimizer.zero_grad()
    loss.backward(inputs=optimizer.param_groups[0]["params"])
    optimizer.step()


def main(settings: Settings) -> None:
    train, test = digits.load(settings)
    kept = ~torch.isin(train.labels, torch.tensor(settings.leave_out))
    names = ", ".join(map(str, settings.leave_out))
    runs = {
        "all": ("A GAN trained on all classes", train.images),
        "lacking": (f"A GAN trained without the classes {names}", train.images[kept]),
    }
    gans = {
        name: fit(images, tg.Monitor(test.images, every=10, seed=settings.seed), settings)
        for name, (_, images) in runs.items()
    }
    board = tg.compare_models(test.images, gans, seed=settings.seed)
    for name, report in board.reports.items():
        digits.show(report, runs[name][0], settings.out / f"{name}.html", test.labels, [])
    board.save(settings.out / "leaderboard.html")
    print(board)


if __name__ == "__main__":
    torch.set_flush_denormal(True)  # saturated pixels have tiny gradients, which slow a CPU
    main(Settings.from_command_line("mnist_gan.yaml", __doc__))
