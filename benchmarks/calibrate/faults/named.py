"""Plain faults, each with the view that is made for it and what its finding should say."""

from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import avg_pool2d, interpolate

from benchmarks.calibrate.faults.sources import Pair

__all__ = ["to_name"]

Change = Callable[[Tensor], Tensor]


def to_name(fault: str) -> tuple[Any, ...]:
    """The rows of one of `FAULTS`, then the columns and the words for its first finding."""
    _, rows, where, words = FAULTS[fault]
    return *rows(), {"where": where, "words": words}


def pair(change: Change, n: int = 400, d: int = 6) -> Pair:
    x, y = torch.randn(2, n, d)
    return x, change(y)


def column(index: int, change: Change) -> Change:
    def changed(y: Tensor) -> Tensor:
        y[:, index] = change(y)
        return y

    return changed


def pictures(n: int = 150, channels: int = 3, shape: tuple[int, int] = (16, 20)) -> Tensor:
    coarse = interpolate(torch.rand(n, channels, 4, 4), shape, mode="bilinear")
    return 0.1 + 0.6 * coarse + 0.15 * torch.rand(n, 1, *shape)


def images(change: Change, **options: Any) -> Pair:
    return pictures(**options), change(pictures(**options))


def blurred(y: Tensor) -> Tensor:
    return avg_pool2d(torch.nn.functional.pad(y, (1, 1, 1, 1), mode="replicate"), 3, 1)


def marked(y: Tensor) -> Tensor:
    y[..., 12:, :4] += 0.2
    return y


def series(rho: float, n: int = 200) -> Tensor:
    x = torch.randn(n, 48)
    for t in range(1, 48):
        x[:, t] = rho * x[:, t - 1] + (1 - rho**2) ** 0.5 * x[:, t]
    return x


def linked(noise: float, n: int = 400) -> Tensor:
    x = torch.randn(n, 5)
    x[:, 4] = (x[:, :4].sum(1) + noise * torch.randn(n)) / (4 + noise**2) ** 0.5
    return x


def parity(n: int = 400) -> Tensor:
    x = torch.randn(n, 4)
    x[:, 2] = x[:, 2].abs() * (x[:, 0] * x[:, 1]).sign()
    return x


def modes(kept: Sequence[int], n: int = 600) -> Tensor:
    mode = torch.tensor(kept)[torch.randint(len(kept), (n,))]
    return torch.stack([mode // 3, mode % 3], 1) + 0.05 * torch.randn(n, 2)


def counts(high: int, n: int = 400) -> Tensor:
    return torch.cat([torch.randint(high, (n, 1)), torch.randn(n, 2)], 1)


def thin(width: float, n: int = 400, d: int = 150) -> Tensor:
    """Rows that vary little along one direction, to which all columns add."""
    x, signs = torch.randn(n, d), 1 - 2 * (torch.arange(d) % 3 == 0)
    return x - (1 - width) * signs * (x * signs).mean(1, keepdim=True)


# The view, the rows, the columns to be named if that is clear, and words of the first finding.
FAULTS = {
    "shift": ("columns", lambda: pair(column(2, lambda y: y[:, 2] + 0.6)), (2,), "is higher"),
    "narrow": ("columns", lambda: pair(column(4, lambda y: y[:, 4] / 2)), (4,), "varies less"),
    "category": (
        "values",
        lambda: (counts(9), counts(8)),
        (0,),
        "is exactly 8 in the data but never",
    ),
    "fractions": (
        "values",
        lambda: (counts(9), counts(9) + 0.01 * torch.randn(400, 3)),
        (0,),
        "fraction",
    ),
    "clipped": (
        "tails",
        lambda: pair(column(1, lambda y: y[:, 1].clamp(max=1.7)), 1000),
        (1,),
        "Column 1",
    ),
    "correlation": (
        "pairs",
        lambda: pair(column(3, lambda y: 0.6 * y[:, 0] + 0.8 * y[:, 3])),
        (0, 3),
        "more closely related",
    ),
    "parity": (
        "triples",
        lambda: (parity(), torch.randn(400, 4)),
        (0, 1, 2),
        "relate three columns",
    ),
    "rule": ("links", lambda: (linked(0.1), linked(0.4)), (4,), "leave unexplained of column 4"),
    "thin": ("directions", lambda: (thin(0.05), thin(0.1)), (), "no name"),
    "classifier": (
        "discriminant",
        lambda: (parity(), torch.randn(400, 4)),
        (0, 1, 2),
        "relate three columns",
    ),
    "collapse": ("spread", lambda: pair(lambda y: 0.9 * y, d=50), (), "less diverse"),
    "mode": ("regions", lambda: (modes(range(9)), modes([0, 1, 2, 3, 5, 6, 7, 8])), (), "too few"),
    "repeats": ("neighbours", lambda: pair(lambda y: y[:200].repeat(2, 1), d=12), (), "repeat"),
    "mark": ("pixels", lambda: images(marked), (), "brightness around row 1"),
    "blur": ("texture", lambda: images(blurred), (), "blurry"),
    "flat blur": (
        "texture",
        lambda: [z.flatten(1) for z in images(blurred, channels=1, shape=(16, 16))],
        (),
        "blurry",
    ),
    "blur, channels last, to 255": (
        "texture",
        lambda: [255 * z.movedim(1, -1) for z in images(blurred)],
        (),
        "blurry",
    ),
    "cast": (
        "colour",
        lambda: images(lambda y: y + torch.tensor([0.06, -0.03, -0.03]).view(3, 1, 1)),
        (),
        "too much red",
    ),
    "frame": (
        "framing",
        lambda: [torch.nn.functional.pad(pictures(), (k, 8 - k, 4, 4)) for k in (3, 5)],
        (),
        "further right",
    ),
    "order": ("adjacent", lambda: (series(0.0), series(0.15)), (), "autocorrelation at lag 1"),
    "memory": ("sequences", lambda: (series(0.6), series(0.45)), (), "change more quickly"),
}
