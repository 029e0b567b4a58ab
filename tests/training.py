"""A generator whose training shows any disturbance, and a record of all that could be disturbed."""

import random

import numpy as np
import torch
from torch import nn
from torch.utils.data import DataLoader, TensorDataset

import torchgof as tg

QUICK = tg.MMDTest(n_resamples=19)
DATA = torch.randn(64, 2, generator=torch.Generator().manual_seed(1)) + 2


class Fragile(nn.Module):
    """It has batch norm, dropout, a part in eval mode, and draws from four random generators."""

    def __init__(self, first=None):
        super().__init__()
        first = nn.Linear(3, 8) if first is None else first
        frozen = nn.BatchNorm1d(8).eval()
        self.net = nn.Sequential(first, nn.BatchNorm1d(8), nn.Dropout(), frozen, nn.Linear(8, 2))
        self.own = torch.Generator().manual_seed(2)

    def forward(self, n):
        z = torch.randn(n, 3) + torch.randn(n, 3, generator=self.own)
        z = z + 0.01 * (np.random.rand() + random.random())
        return self.net(z.to(self.net[-1].weight))

    def sample(self, shape):
        return self(*shape)


def seed_everything():
    torch.manual_seed(3)
    np.random.seed(3)
    random.seed(3)


def shuffling_loader(own_generator):
    generator = torch.Generator().manual_seed(4) if own_generator else None
    dataset = TensorDataset(DATA, torch.arange(len(DATA)))
    return DataLoader(dataset, batch_size=16, shuffle=True, generator=generator)


def snapshot(model, loader, order):
    """Plain values, so that `==` compares them bit for bit."""
    generators = [torch.default_generator, model.own, loader.generator]
    return {
        "weights and buffers": {k: v.tolist() for k, v in model.state_dict().items()},
        "modes": [module.training for module in model.modules()],
        "torch": [each.get_state().tolist() for each in generators if each is not None],
        "numpy": np.random.rand(),
        "python": random.random(),
        "order": order,
    }
