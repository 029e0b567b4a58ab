"""Families as a user would write them."""

import torch
from torch import distributions, nn

import torchgof as tg


class Plain(nn.Module):
    """The normal family, as a module that the library knows nothing about."""

    def __init__(self):
        super().__init__()
        self.loc, self.log_scale = nn.Parameter(torch.zeros(())), nn.Parameter(torch.zeros(()))

    def law(self):
        return distributions.Normal(self.loc, self.log_scale.exp())

    def log_prob(self, x):
        return self.law().log_prob(x)

    def rsample(self, shape):
        return self.law().rsample(shape)

    def sample(self, shape):
        return self.law().sample(shape)


class Branching(Plain):
    """The same, but `vmap` cannot run it."""

    def law(self):
        assert self.loc.isfinite()
        return super().law()


class Gamma(tg.models.ExponentialFamily):
    """θ = (shape − 1, rate). It has no sampler."""

    support = distributions.constraints.positive

    def __init__(self):
        super().__init__(1, theta=[0.0, 1.0])

    def sufficient_statistic(self, x):
        return torch.cat([x.log(), -x], -1)

    def contains(self, theta):
        return (theta[:, 0] > -1) & (theta[:, 1] > 0)
