"""The median heuristic."""

import numpy as np
import pytest
import torch
from scipy.spatial.distance import pdist

import torchgof as tg
from torchgof import kernels as K


@pytest.mark.parametrize("n", [2, 6, 9, 200])
@pytest.mark.parametrize(
    ("kernel", "metric"),
    [(K.Gaussian(), "euclidean"), (K.IMQ(), "euclidean"), (K.Laplace(), "cityblock")],
)
def test_is_the_median_distance_in_the_kernels_own_norm(kernel, metric, n):
    x = torch.randn(n, 4, dtype=torch.float64)
    assert kernel.adapt(x).bandwidth.item() == pytest.approx(np.median(pdist(x, metric)))


def test_leaves_out_zero_distances():
    assert K.Gaussian().adapt([0.0] * 80 + [3.0] * 20).bandwidth == 3


@pytest.mark.parametrize("n", [1, 5])
def test_is_one_without_distances(n):
    assert K.Gaussian().adapt(torch.full((n, 2), 7.0)).bandwidth == 1


def test_does_not_know_which_sample_a_point_came_from():
    pooled = torch.cat([torch.randn(10, 2), 5 + torch.randn(20, 2)])
    test = tg.MMDTest(n_resamples=19)
    for rows in (pooled, pooled[torch.randperm(30)]):
        assert test(rows[:10], rows[10:]).kernel.bandwidth == K.Gaussian().adapt(pooled).bandwidth


def test_a_large_sorted_sample_is_thinned_uniformly():
    # The median of |U − U′| is 1 − √½. Over 1,000 points its standard error is below 0.006.
    bandwidth = K.Gaussian().adapt(torch.linspace(0, 1, 20_000)).bandwidth.item()
    assert bandwidth == pytest.approx(1 - 0.5**0.5, abs=4 * 0.006)


def test_a_deep_kernel_measures_its_features():
    x = torch.randn(9, 2)
    chosen = K.Deep(lambda rows: 10 * rows, K.Gaussian()).adapt(x)
    assert chosen.base.bandwidth.item() == pytest.approx(10 * np.median(pdist(x)))


def test_a_term_that_occurs_twice_counts_twice():
    term, x = K.Gaussian(), torch.randn(5, 2)
    torch.testing.assert_close(K.Sum([term, term], [1, 2])(x), 3 * term(x))
