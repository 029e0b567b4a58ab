"""Train a binary RBM, and criticise its density by KSD and its Gibbs samples by MMD.

The discrete KSD needs neither samples nor the normalising constant, but sees only how the density
changes when one pixel flips. The MMD sees whole images, but judges the sampler with the model.
"""

from types import SimpleNamespace

import digits
import torch
from pydantic import PositiveInt
from torch import Tensor

import torchgof as tg


class Settings(digits.Settings):
    n_hidden: PositiveInt
    gibbs_steps: PositiveInt


def fit(bits: Tensor, settings: Settings) -> tg.models.BernoulliRBM:
    """By persistent contrastive divergence (Tieleman, 2008)."""
    rbm = tg.models.BernoulliRBM(
        0.01 * torch.randn(bits.shape[1], settings.n_hidden),
        bits.mean(0).logit(eps=1e-3),
        torch.zeros(settings.n_hidden),
        gibbs_steps=settings.gibbs_steps,
    )
    optimizer = torch.optim.Adam(rbm.parameters(), settings.lr, fused=True)
    schedule = torch.optim.lr_scheduler.LinearLR(optimizer, 1.0, 0.0, settings.epochs)
    chains = bits[: settings.batch_size]
    for epoch in range(1, settings.epochs + 1):
        for batch in digits.batches(bits, settings.batch_size):
            chains = rbm.gibbs_step(chains)
            optimizer.zero_grad()
            (rbm.log_prob(chains).mean() - rbm.log_prob(batch).mean()).backward()
            optimizer.step()
        schedule.step()
        if epoch % 10 == 0:
            print(f"epoch {epoch} of {settings.epochs}")
    return rbm


def main(settings: Settings) -> None:
    train, test = digits.load(settings)
    torch.manual_seed(settings.seed)
    rbm = fit(train.images.flatten(1).round(), settings)
    # A model that cannot sample is judged by its density throughout, in the ranking of rows too.
    parts = ("log_prob", "flip_log_ratios", "support", "event_shape")
    density = SimpleNamespace(**{name: getattr(rbm, name) for name in parts})
    runs = {
        "ksd": ("An RBM's density, by discrete KSD", density),
        "mmd": ("An RBM's Gibbs samples, by MMD", rbm),
    }
    for name, (title, model) in runs.items():
        report = tg.criticise(test.images.round(), model, seed=settings.seed)
        digits.show(report, title, settings.out / f"{name}.html", test.labels, [])


if __name__ == "__main__":
    main(Settings.from_command_line("mnist_rbm.yaml", __doc__))
