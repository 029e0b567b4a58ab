"""Pairs of wrong models, the second plainly worse. Each case gives the real rows and both samples.

In a `ladder` the two share a loud fault, as real models do, and the second has more of another.
"""

import functools
from collections.abc import Callable

import torch
from torch import Tensor
from torch.nn.functional import conv2d

from benchmarks.calibrate.cases.two_samples import pick
from benchmarks.calibrate.faults.sources import diamonds, diluted, eight_bits, fashion

__all__ = ["ladder"]

N = 1000


def blurred(x: Tensor, sigma: float = 0.8) -> Tensor:
    weights = torch.softmax(-((torch.arange(7.0) - 3) ** 2) / (2 * sigma**2), 0)
    return conv2d(x, torch.outer(weights, weights)[None, None], padding=3)


def clothes(lost: float = 0.0, label: int = 8) -> Tensor:
    """Fashion-MNIST, less that share of one class."""
    x, y = fashion()
    return x[torch.multinomial(1 - lost * (y == label), N)]


def embedded(images: Tensor) -> Tensor:
    """128 features, from a network with random weights."""
    first, second = _weights()
    return torch.tanh((images.flatten(1) - 0.3) @ first) @ second


def stones(lost: float = 0.0) -> Tensor:
    """Diamonds, less that share of the large ones."""
    return diamonds()[torch.multinomial(1 - lost * (diamonds()[:, 0] > 1.5), N)]


def _in_column(x: Tensor, k: int, values: Tensor) -> Tensor:
    return torch.where(torch.arange(x.shape[1]) == k, values[:, None], x)


def _recursion(step: Callable[[Tensor, Tensor], Tensor]) -> Tensor:
    """64 steps of a process, after a warm-up."""
    values = [torch.randn(N)]
    for _ in range(95):
        values.append(step(values[-1], torch.randn(N)))
    return torch.stack(values[32:], 1)


def _memory(rho: float) -> Tensor:
    return _recursion(lambda x, e: rho * x + (1 - rho**2) ** 0.5 * e / 0.8)


def _returns(reaction: float) -> Tensor:
    return _recursion(lambda x, e: e * (1 - reaction + reaction * x**2).sqrt())


@functools.cache
def _weights() -> tuple[Tensor, Tensor]:
    generator = torch.Generator().manual_seed(0)
    return torch.randn(784, 256, generator=generator) / 14, torch.randn(
        256, 128, generator=generator
    ) / 8


# The real rows, and the loud fault.
_IMAGES = clothes, lambda x: eight_bits(blurred(x))
_STONES = stones, lambda x: x * (1 + 0.003 * torch.randn_like(x))
_VECTORS = lambda: embedded(clothes()), lambda x: x + 0.15 * (torch.arange(128) % 4 == 0)
_MEMORY = lambda: _memory(0.6), lambda x: 0.8 * x
_RETURNS = lambda: _returns(0.3), lambda x: x + 0.3 * x.roll(1, 1)

# Those, the other fault of real rows x, and its two sizes.
LADDERS = {
    "blur": (_IMAGES, blurred, 0.05, 0.4),
    "fewer bags": (_IMAGES, lambda x, s: clothes(s), 0.2, 0.8),
    "collapse": (
        _IMAGES,
        lambda x, s: diluted(x, fashion()[0][torch.randint(5, (N,))].lerp(x, 0.1), s),
        0.03,
        0.12,
    ),
    "double exposures": (_IMAGES, lambda x, s: diluted(x, x.maximum(clothes()), s), 0.02, 0.1),
    "mirrored": (_IMAGES, lambda x, s: diluted(x, x.flip(3), s), 0.1, 0.45),
    "faded": (_IMAGES, torch.mul, 0.97, 0.91),
    "deeper": (_STONES, lambda x, s: _in_column(x, 1, x[:, 1] + s), 0.1, 0.4),
    "others' prices": (
        _STONES,
        lambda x, s: _in_column(x, 3, diluted(x[:, 3], pick(x, N)[:, 3], s)),
        0.03,
        0.1,
    ),
    "wider tables": (
        _STONES,
        lambda x, s: _in_column(x, 2, 57.5 + s * (x[:, 2] - 57.5)),
        1.1,
        1.35,
    ),
    "fewer large stones": (_STONES, lambda x, s: stones(s), 0.2, 0.8),
    "a thinner mode": (_VECTORS, lambda x, s: embedded(clothes(s)), 0.2, 0.8),
    "off the manifold": (_VECTORS, lambda x, s: x + s * torch.randn_like(x), 0.05, 0.12),
    "between modes": (_VECTORS, lambda x, s: diluted(x, (x + x.roll(1, 0)) / 2, s), 0.04, 0.15),
    "shorter memory": (_MEMORY, lambda x, s: _memory(s), 0.585, 0.55),
    "calmer markets": (_RETURNS, lambda x, s: _returns(s), 0.25, 0.15),
}


def ladder(name: str) -> tuple[Tensor, ...]:
    """One of `LADDERS`."""
    (source, loud), fault, *sizes = LADDERS[name]
    return source(), *(loud(fault(source(), size)) for size in sizes)
