"""Data and models on spheres, of functions and of bits, and the Gaussian–Bernoulli RBM."""

import math

import torch
from torch import Tensor, nn

from torchgof import models

__all__ = ["bits", "brownian", "brownian_by_quadrature", "directions", "noisy_rbm"]

Case = tuple[Tensor, nn.Module]


def directions(n: int, d: int, concentration: float) -> Case:
    """Von Mises–Fisher data about the last axis, and the uniform law."""
    source = models.VonMisesFisher(torch.eye(d)[-1], concentration)
    return source.sample((n,)), models.UniformSphere(d)


def brownian(n: int, change: str = "none") -> Case:
    """Brownian paths on 100 steps, perhaps `"clipped"` to 8 modes or times a `"sinusoid"`."""
    model, times = models.BrownianMotion(), torch.arange(1, 101) / 100
    paths = torch.randn(n, 100).cumsum(1) / 10
    if change == "sinusoid":
        paths *= 1 + torch.sin(2 * math.pi * times)
    coefficients = model.project(paths)
    if change == "clipped":
        coefficients[:, 8:] = 0
    return coefficients, model


def brownian_by_quadrature(n: int, change: str = "none") -> Case:
    """The same paths with coefficients by the rectangle rule, whose error a test can detect."""
    model, times = models.BrownianMotion(), torch.arange(100) / 100
    paths = (torch.randn(n, 100) * (times > 0)).cumsum(1) / 10
    if change == "sinusoid":
        paths *= 1 + torch.sin(2 * math.pi * times)
    return paths @ model.paths(torch.eye(100), times).T / 100, model


def bits(n: int, d: int = 6, noise: float = 0.0) -> Case:
    """A random binary RBM, and samples of a copy with noise on its weights. Rows repeat."""
    weight, visible, hidden = torch.randn(d, 4), torch.randn(d), torch.randn(4)
    source = models.BernoulliRBM(weight + noise * torch.randn(d, 4), visible, hidden)
    return source.sample((n,)), models.BernoulliRBM(weight, visible, hidden)


def noisy_rbm(n: int, noise: float) -> Case:
    """An RBM of 50 visible and 40 hidden units, and samples of a copy with noisy weights."""
    weight, visible, hidden = torch.randn(50, 40).sign(), torch.randn(50), torch.randn(40)
    noisy = weight + noise * torch.randn(50, 40)
    source = models.GaussianBernoulliRBM(noisy, visible, hidden, gibbs_steps=500)
    return source.sample((n,)), models.GaussianBernoulliRBM(weight, visible, hidden)
