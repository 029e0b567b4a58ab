"""Two-sample studies of other papers, written from their descriptions.

The first seven are from Santoro, Waghmare and Panaretos (2025), with 100 rows a side; the next four
from Biggs, Schrab and Gretton (2023); and the last two from Liu et al. (2020).
"""

import math

import torch
from torch import Tensor

from benchmarks.calibrate.faults.sources import Pair

__all__ = [
    "bumps",
    "concentric_spheres",
    "decaying_correlation",
    "equal_correlation",
    "five_equal_columns",
    "one_mode_scaled",
    "published_blobs",
    "sparse_location",
    "thin_cube",
]

_ROWS = 100


def sparse_location(law: str, moved: int, d: int = 1000) -> Pair:
    """`moved` columns of a `"Normal"` or `"Laplace"` law are higher by one."""
    x, y = getattr(torch.distributions, law)(0.0, 1.0).sample((2, _ROWS, d))
    y[:, :moved] += 1
    return x, y


def five_equal_columns(d: int = 1500) -> Pair:
    x, y = torch.randn(2, _ROWS, d)
    y[:, -5:] = math.sqrt(3) * torch.randn(_ROWS, 1)
    return x, y


def thin_cube(d: int = 1000) -> Pair:
    x, y = torch.rand(2, _ROWS, d)
    y[:, :30] = 0.1 + 0.8 * y[:, :30]
    return x, y


def concentric_spheres(d: int = 250) -> Pair:
    on_sphere = torch.nn.functional.normalize(torch.randn(2, _ROWS, d), dim=2)
    x, y = torch.normal(on_sphere * torch.tensor([1, 1.015]).view(2, 1, 1), 0.02)
    return x, y


def decaying_correlation(d: int = 500) -> Pair:
    lags = (torch.arange(d)[:, None] - torch.arange(d)).abs()
    x, y = (torch.randn(_ROWS, d) @ torch.linalg.cholesky(rho**lags).T for rho in (0.5, 0.6))
    return x, y


def equal_correlation(d: int = 500) -> Pair:
    x, y = (
        math.sqrt(rho) * torch.randn(_ROWS, 1) + math.sqrt(1 - rho) * torch.randn(_ROWS, d)
        for rho in (0.5, 0.525)
    )
    return x, y


def one_mode_scaled(n: int, factor: float) -> Pair:
    """One of four far modes has another width."""
    corner, noise = torch.randint(2, (2, n, 2)), torch.randn(2, n, 2)
    noise[1, corner[1].sum(1) == 0] *= factor
    x, y = 40 * corner - 20 + noise
    return x, y


def bumps(d: int, amplitude: float, n: int = 500) -> Pair:
    """A uniform density, and one with a wave of a random sign in each of 2ᵈ cells."""
    proposals, signs = torch.rand(3 * n, d), 2 * torch.randint(2, (2,) * d) - 1
    waves = _wave(4 * proposals % 2).prod(1) * signs[tuple((2 * proposals).long().T)]
    accepted = (1 + amplitude) * torch.rand(3 * n) < 1 + amplitude * waves
    return torch.rand(n, d), proposals[accepted][:n]


def published_blobs(n: int = 300) -> Pair:
    """As the paper's code draws them, with the Cholesky factor on the right."""
    tilts = torch.tensor([-20, -22, -24, -26, 0, 20, 22, 24, 26]).view(9, 1, 1) / 1000
    roots = torch.linalg.cholesky(0.03 * torch.eye(2) + tilts * (1 - torch.eye(2)))
    mode = torch.randint(9, (2, n))
    x, y = torch.stack([mode // 3, mode % 3], 2)
    tilted = (torch.randn(n, 1, 2) @ roots[mode[1]])[:, 0]
    return x + math.sqrt(0.03) * torch.randn(n, 2), y + tilted


def _wave(t: Tensor) -> Tensor:
    """A smooth bump of height one on (0, 1), and its negative on (1, 2)."""
    return (1 - t).sign() * (1 - 1 / (4 * (t % 1) * (1 - t % 1)).clamp(min=1e-9)).exp()
