"""Ladders of models that are really trained: the second has less of something that helps.

The models learn from other rows than the real ones that they are compared with.
"""

import functools
import itertools
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor, nn

from benchmarks.calibrate.cases.two_samples import mnist, pick
from benchmarks.calibrate.faults.sources import diamonds, eight_bits, fashion
from torchgof.runtime.seeds import Seed

__all__ = ["trained_ladder"]

_N, _BATCH = 1000, 128


def _images(source: str) -> tuple[Tensor, Tensor]:
    """Those to train on, and the real ones."""
    x = (fashion() if source == "clothes" else mnist())[0].view(-1, 1, 28, 28)
    return x[::2], x[1::2]


def _network(*widths: int) -> nn.Module:
    layers = [each for a, b in itertools.pairwise(widths) for each in (nn.Linear(a, b), nn.SiLU())]
    return nn.Sequential(*layers[:-1])


def _fit(modules: list[nn.Module], loss: Callable[[], Tensor], steps: int) -> None:
    optimiser = torch.optim.Adam(nn.ModuleList(modules).parameters(), 2e-3)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, steps)
    with torch.enable_grad():
        for _ in range(steps):
            optimiser.zero_grad()
            loss().backward()
            optimiser.step()
            schedule.step()


@functools.cache
def _vae(source: str, steps: int, latent: int) -> tuple[nn.Module, nn.Module]:
    x = _images(source)[0].flatten(1)

    def loss() -> Tensor:
        mean, log_std = encoder(batch := pick(x, _BATCH)).chunk(2, 1)
        logits = decoder(mean + log_std.exp() * torch.randn_like(mean))
        error = nn.functional.binary_cross_entropy_with_logits(logits, batch, reduction="sum")
        return error + (mean.square() + (2 * log_std).exp() - 2 * log_std).sum() / 2

    with Seed(0).as_global():
        encoder, decoder = _network(784, 256, 2 * latent), _network(latent, 256, 784)
        _fit([encoder, decoder], loss, steps)
    return encoder, decoder


@torch.no_grad()
def clothes_vae(x: Tensor) -> Tensor:
    """The reconstructions of images."""
    encoder, decoder = _vae("clothes", 2000, 16)
    return decoder(encoder(x.flatten(1))[:, :16]).sigmoid().view_as(x)


def _vae_samples(source: str, steps: int = 2000, latent: int = 16, truncation: float = 1) -> Tensor:
    logits = _vae(source, steps, latent)[1](truncation * torch.randn(_N, latent))
    return eight_bits(logits.sigmoid().view(-1, 1, 28, 28))


def _stones() -> tuple[Tensor, Tensor]:
    rows = diamonds()[(diamonds() > 0).all(1)]
    return rows[::2], rows[1::2]


@functools.cache
def _flow(steps: int, width: int) -> nn.Module:
    """Flow matching on the diamonds' logarithms, given whether a stone is large, or zero."""
    x = _stones()[0].log()
    rows = torch.cat([(x - x.mean(0)) / x.std(0), (x[:, :1] > 0) * 2.0 - 1], 1)

    def loss() -> Tensor:
        (x, size), t = rows[torch.randint(len(rows), (512,))].split([7, 1], 1), torch.rand(512, 1)
        noise, size = torch.randn_like(x), size * (torch.rand(512, 1) > 0.2)
        return (net(torch.cat([noise.lerp(x, t), t, size], 1)) - (x - noise)).square().mean()

    with Seed(0).as_global():
        _fit([net := _network(9, width, width, 7)], loss, steps)
    return net


def _flow_samples(
    steps: int = 3000, width: int = 128, solver: int = 32, guidance: float = 0
) -> Tensor:
    net, logs, x = _flow(steps, width), _stones()[0].log(), torch.randn(_N, 7)
    size = (pick(logs, _N)[:, :1] > 0) * 2.0 - 1
    for k in range(solver):
        given, free = (
            net(torch.cat([x, torch.full((_N, 1), k / solver), c], 1)) for c in (size, 0 * size)
        )
        x = x + (given + guidance * (given - free)) / solver
    return (x * logs.std(0) + logs.mean(0)).exp()


@functools.cache
def _mixture(components: int) -> Any:
    from sklearn.mixture import GaussianMixture

    return GaussianMixture(components, random_state=0).fit(_stones()[0][::5].log().double())


def _mixture_samples(components: int) -> Tensor:
    fit = _mixture(components)
    k = torch.multinomial(torch.tensor(fit.weights_), _N, True)
    law = torch.distributions.MultivariateNormal(
        torch.tensor(fit.means_)[k], torch.tensor(fit.covariances_)[k]
    )
    return law.sample().exp().float()


# The real rows; the sampler; and its keyword, with the better value and the worse.
TRAINED: dict[str, tuple[str, Callable[..., Tensor], str, float, float]] = {
    "epochs of a VAE of clothes": (
        "clothes",
        functools.partial(_vae_samples, "clothes"),
        "steps",
        2000,
        400,
    ),
    "epochs of a VAE of digits": (
        "digits",
        functools.partial(_vae_samples, "digits"),
        "steps",
        2000,
        400,
    ),
    "latents of a VAE of clothes": (
        "clothes",
        functools.partial(_vae_samples, "clothes"),
        "latent",
        16,
        2,
    ),
    "truncation of a VAE of clothes": (
        "clothes",
        functools.partial(_vae_samples, "clothes"),
        "truncation",
        1,
        0.7,
    ),
    "truncation of a VAE of digits": (
        "digits",
        functools.partial(_vae_samples, "digits"),
        "truncation",
        1,
        0.7,
    ),
    "epochs of a flow": ("stones", _flow_samples, "steps", 3000, 500),
    "width of a flow": ("stones", _flow_samples, "width", 128, 16),
    "sampling steps of a flow": ("stones", _flow_samples, "solver", 32, 6),
    "guidance of a flow": ("stones", _flow_samples, "guidance", 0, 1),
    "components of a mixture": ("stones", _mixture_samples, "components", 12, 2),
}


@torch.no_grad()
def trained_ladder(name: str) -> tuple[Tensor, ...]:
    """The real rows, and the samples of the better and the worse model of one of `TRAINED`."""
    source, sample, keyword, *values = TRAINED[name]
    real = (_stones() if source == "stones" else _images(source))[1]
    return pick(real, _N), *(sample(**{keyword: value}) for value in values)
