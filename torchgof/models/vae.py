"""A small variational autoencoder in Pyro."""

import math
from collections.abc import Sequence

import pyro
import torch
from pyro import distributions
from torch import Tensor, nn

from torchgof.runtime.options import check_sizes

__all__ = ["VAE"]


class VAE(nn.Module):
    """A small variational autoencoder for values in [0, 1], such as pixels.

        z ~ N(0, I),  x | z ~ Bernoulli(sigmoid(decoder(z)))

    Train it with `pyro.infer.SVI(vae.model, vae.guide, ...)`. Pyro keeps parameters by name, so
    call `pyro.clear_param_store()` before training a second one. Its samples are the means of
    x | z, which suit grey images.

    See [Kingma and Welling (2014)](https://arxiv.org/abs/1312.6114).

    Args:
        event_shape: The shape of one row.
        latent_dim: The size of z.
        hidden_dim: The width of the one hidden layer in the encoder and in the decoder.

    Examples:
        >>> tg.models.VAE().sample((5,)).shape
        torch.Size([5, 1, 28, 28])
    """

    def __init__(
        self,
        event_shape: Sequence[int] = (1, 28, 28),
        *,
        latent_dim: int = 16,
        hidden_dim: int = 256,
    ) -> None:
        super().__init__()
        check_sizes(event_shape=event_shape, latent_dim=[latent_dim], hidden_dim=[hidden_dim])
        self.event_shape, self.latent_dim = torch.Size(event_shape), latent_dim
        self.encoder = _perceptron(math.prod(event_shape), hidden_dim, 2 * latent_dim)
        self.decoder = _perceptron(latent_dim, hidden_dim, math.prod(event_shape))

    def model(self, x: Tensor) -> None:
        """The Pyro model, which draws z for each row and observes the row.

        Args:
            x: A batch of real rows, `(n, *event)`.
        """
        pyro.module("decoder", self.decoder)
        with pyro.plate("rows", len(x)):
            prior = distributions.Normal(x.new_zeros(len(x), self.latent_dim), 1.0)
            logits = self.decoder(pyro.sample("z", prior.to_event(1)))
            # Unchecked, so that grey values count by their cross-entropy.
            pixels = distributions.Bernoulli(logits=logits, validate_args=False)
            pyro.sample("x", pixels.to_event(1), obs=x.reshape(len(x), -1))

    def guide(self, x: Tensor) -> None:
        """The Pyro guide: a normal posterior of z for each row.

        Args:
            x: A batch of real rows, `(n, *event)`.
        """
        pyro.module("encoder", self.encoder)
        with pyro.plate("rows", len(x)):
            loc, log_scale = self.encoder(x.reshape(len(x), -1)).chunk(2, dim=-1)
            pyro.sample("z", distributions.Normal(loc, log_scale.exp()).to_event(1))

    def rsample(self, sample_shape: Sequence[int] = ()) -> Tensor:
        """Differentiable samples, `(*sample_shape, *event)`.

        Args:
            sample_shape: `(n,)` for n rows.
        """
        like = next(self.decoder.parameters())
        z = torch.randn(*sample_shape, self.latent_dim, dtype=like.dtype, device=like.device)
        return self.decoder(z).sigmoid().reshape((*sample_shape, *self.event_shape))

    def sample(self, sample_shape: Sequence[int] = ()) -> Tensor:
        """Samples, `(*sample_shape, *event)`.

        Args:
            sample_shape: `(n,)` for n rows.
        """
        with torch.no_grad():
            return self.rsample(sample_shape)


def _perceptron(n_in: int, n_hidden: int, n_out: int) -> nn.Module:
    return nn.Sequential(nn.Linear(n_in, n_hidden), nn.ReLU(), nn.Linear(n_hidden, n_out))
