"""Train a Pyro VAE, check it after each epoch, and save checkpoints and a report."""

import digits
import pyro
import torch
from pydantic import PositiveInt
from pyro.infer import SVI, TraceMeanField_ELBO
from pyro.optim import Adam

import torchgof as tg


class Settings(digits.Settings):
    save_every: PositiveInt


def main(settings: Settings) -> None:
    train, test = digits.load(settings)
    folder = settings.out / "checkpoints"
    folder.mkdir(parents=True, exist_ok=True)
    pyro.set_rng_seed(settings.seed)
    pyro.clear_param_store()
    vae = tg.models.VAE()
    svi = SVI(vae.model, vae.guide, Adam({"lr": settings.lr}), TraceMeanField_ELBO())
    monitor = tg.Monitor(test.images, seed=settings.seed)

    report = monitor(vae, 0)
    for epoch in range(1, settings.epochs + 1):
        for batch in digits.batches(train.images, settings.batch_size):
            svi.step(batch)
        report = monitor(vae, epoch)
        if report is None:
            raise SystemExit("The VAE has diverged; try a lower lr.")
        print(f"epoch {epoch:3}  distance {report.distance}")
        if epoch % settings.save_every == 0 or epoch == settings.epochs:
            state = {"model": vae.state_dict(), "monitor": monitor.state_dict()}
            torch.save(state, folder / "draft")  # so that no checkpoint is ever half written
            (folder / "draft").replace(folder / f"epoch-{epoch}.pt")

    curve = [check.mmd2 for check in monitor.history]
    title = "A VAE against held-out images"
    digits.show(report, title, settings.out / "report.html", test.labels, curve)


if __name__ == "__main__":
    main(Settings.from_command_line("mnist_vae.yaml", __doc__))
