"""A small generative adversarial network."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor, nn
from torch.nn.functional import softplus

from torchgof.runtime.modes import evaluating
from torchgof.runtime.options import check_sizes

__all__ = ["GAN"]


class GAN(nn.Module):
    """A small generative adversarial network for values in [0, 1], such as pixels.

        z ~ N(0, I),  x = generator(z),  P(x is real) = sigmoid(discriminator(x))

    Train it by turns, with one optimiser for `discriminator` and one for `generator`.

    See [Goodfellow et al. (2014)](https://arxiv.org/abs/1406.2661).

    Args:
        event_shape: The shape of one row.
        latent_dim: The size of z.
        hidden_dim: The width of the hidden layers.

    Examples:
        >>> gan = tg.models.GAN()
        >>> gan.discriminator_loss(torch.rand(8, 1, 28, 28), gan.rsample((8,))).backward()
        >>> gan.sample((5,)).shape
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
        self.generator = nn.Sequential(
            nn.Linear(latent_dim, hidden_dim),
            nn.LeakyReLU(0.2),
            nn.Linear(hidden_dim, hidden_dim, bias=False),
            nn.BatchNorm1d(hidden_dim),  # keeps the samples from collapsing to one image
            nn.LeakyReLU(0.2),
            nn.Linear(hidden_dim, math.prod(event_shape)),
            nn.Sigmoid(),
        )
        self.discriminator = nn.Sequential(
            nn.Linear(math.prod(event_shape), hidden_dim),
            nn.LeakyReLU(0.2),
            nn.Linear(hidden_dim, 1),
        )

    def discriminator_loss(self, real: Tensor, generated: Tensor) -> Tensor:
        """−mean log P(real is real) − mean log P(generated is not).

        Args:
            real: A batch of real rows.
            generated: A batch of samples. No gradient flows through them to the generator.
        """
        logits = self._logits(real), self._logits(generated.detach())
        return softplus(-logits[0]).mean() + softplus(logits[1]).mean()

    def generator_loss(self, generated: Tensor) -> Tensor:
        """−mean log P(generated is real), which keeps its slope while the samples are poor.

        Args:
            generated: A batch of samples from `rsample`.
        """
        return softplus(-self._logits(generated)).mean()

    def rsample(self, sample_shape: Sequence[int] = ()) -> Tensor:
        """Differentiable samples, `(*sample_shape, *event)`. Training mode needs two or more.

        Args:
            sample_shape: `(n,)` for n rows.
        """
        like, n = next(self.generator.parameters()), math.prod(sample_shape)
        z = torch.randn(n, self.latent_dim, dtype=like.dtype, device=like.device)
        return self.generator(z).reshape((*sample_shape, *self.event_shape))

    def sample(self, sample_shape: Sequence[int] = ()) -> Tensor:
        """Independent samples, `(*sample_shape, *event)`, drawn in eval mode.

        Args:
            sample_shape: `(n,)` for n rows.
        """
        with torch.no_grad(), evaluating(self.generator):
            return self.rsample(sample_shape)

    def _logits(self, x: Tensor) -> Tensor:
        return self.discriminator(2 * x.reshape(len(x), -1) - 1)
