"""Criticise a model that lacks one of the data's three clusters, and save the report."""

import torch
from torch.distributions import Categorical, Independent, MixtureSameFamily, Normal

import torchgof as tg


def mixture(centres: torch.Tensor) -> MixtureSameFamily:
    """Equal, round clusters at `centres`."""
    clusters = Independent(Normal(centres, 0.7), 1)
    return MixtureSameFamily(Categorical(torch.ones(len(centres))), clusters)


torch.manual_seed(0)
centres = torch.tensor([[-2.0, 0.0], [2.0, 0.0], [0.0, 3.0]])
data = mixture(centres).sample((500,))

report = tg.criticise(data, mixture(centres[:2]), seed=0)
print(report)
print("The model makes too few points near", data[report.missing].mean(0).round().tolist())
report.save("report.html")
