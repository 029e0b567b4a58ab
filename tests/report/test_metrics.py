"""The standard scores against the libraries that people report them with."""

import pytest
import torch
from prdc import compute_prdc
from torchmetrics.image.fid import FrechetInceptionDistance
from torchmetrics.image.kid import poly_mmd

import torchgof as tg
from torchgof.discrepancies import standard


@pytest.mark.parametrize(("d", "exact_work"), [(6, 2**33), (6, 0), (200, 2**33)])
def test_the_scores_are_the_published_ones(d, exact_work, monkeypatch):
    monkeypatch.setattr(standard, "_TILE", 64)
    monkeypatch.setattr(standard, "_EXACT_WORK", exact_work)
    x, y = 3 + torch.randn(150, d).double(), 3.2 + 1.02 * torch.randn(150, d).double()
    network = torch.nn.Identity()
    network.num_features = d
    fid = FrechetInceptionDistance(network)
    fid.update(x, real=True)
    fid.update(y, real=False)
    median = tg.kernels.Gaussian(torch.pdist(x).quantile(0.5).item())
    expected = {
        "frechet": fid.compute(),
        "kid": poly_mmd(x, y),
        "cmmd": 1000 * tg.mmd(x, y, tg.kernels.Gaussian(10.0), unbiased=False),
        "kad": 100 * tg.mmd(x, y, median),
        **compute_prdc(x.numpy(), y.numpy(), 5),
    }
    assert tg.standard_metrics(x, y) == pytest.approx(
        {k: float(v) for k, v in expected.items()}, rel=1e-4
    )


def test_tied_distances_and_unequal_sizes_count_as_in_prdc():
    x, y = torch.randint(6, (90, 3)), torch.randint(7, (140, 3))
    found, expected = tg.standard_metrics(x, y), compute_prdc(x.numpy(), y.numpy(), 5)
    assert {name: found[name] for name in expected} == pytest.approx(expected)


def test_too_few_rows_for_five_neighbours():
    with pytest.raises(ValueError, match="more than 5 rows a side"):
        tg.standard_metrics(torch.randn(5, 2), torch.randn(50, 2))
