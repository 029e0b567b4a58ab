"""Each scheme against the definition of its statistic, arrangement by arrangement."""

import numpy as np
import pytest
import torch
from scipy.stats import chisquare
from torch.testing import assert_close

import torchgof as tg
from torchgof.discrepancies.gram import Gram, kernel_layers
from torchgof.engine.bins import Bins
from torchgof.engine.execution import ExecutionPlan
from torchgof.engine.schemes import Permuted
from torchgof.runtime.seeds import Seed
from torchgof.stat_tests.binning import two_sample_scheme
from torchgof.stat_tests.seeded_run import SeededRun

KERNEL = tg.kernels.Gaussian(1.0)


def run(n_bins, n_resamples=30):
    return SeededRun(Seed(0), n_resamples=n_resamples, n_bins=n_bins)


@pytest.mark.parametrize("tile_size", [None, 7, 1])
def test_sums_by_pairs_of_bins(tile_size):
    x, of_row = torch.randn(40, 2).double(), np.random.default_rng(0).permutation(40) ** 2 % 11
    bins = Bins(np.unique(of_row, return_inverse=True)[1])
    members = torch.eye(len(bins)).double()[bins.of_row]
    got = Gram(x, kernel_layers([KERNEL]), ExecutionPlan(tile_size), bins=bins).bin_sums()
    assert_close(got.values[0], members.T @ KERNEL(x).fill_diagonal_(0) @ members)


class Additive(tg.kernels.Kernel):
    """1 + x + y, by which the MMD of any two samples is zero."""

    def forward(self, x, y):
        return 1 + x + y.mT


@pytest.mark.parametrize("small", [1, 2, 3, 7, 20])
def test_in_groups_a_rows_own_effect_cancels_whatever_the_sizes_of_the_bins(small):
    bins = Bins(np.repeat(np.arange(8), [small] * 4 + [101] * 4))
    x = torch.randn(len(bins.of_row), 1).double()
    sums = Gram(x, kernel_layers([Additive()]), ExecutionPlan(), bins=bins).bin_sums(60).values[0]
    sides = torch.eye(2).double().repeat_interleave(4, 0)
    means = sides.T @ sums @ sides / (sides.T @ torch.from_numpy(bins.pair_counts * 1.0) @ sides)
    assert float(means.trace() - 2 * means[0, 1]) == pytest.approx(0, abs=1e-12)
    assert set(np.concatenate(bins.groups(60))) == set(range(len(x)))


@pytest.mark.parametrize(
    ("n", "m", "bootstrap"),
    [(53, 53, "wild"), (53, 53, "permutation"), (41, 77, "auto"), (9, 600, "auto")],
)
def test_every_resample_is_the_mmd_of_a_permutation_of_rows(n, m, bootstrap):
    points = torch.randn(n + m, 2).double()
    scheme = two_sample_scheme(points, n, bootstrap, run(8))
    gram = Gram(points, kernel_layers([KERNEL]), ExecutionPlan(), bins=scheme.bins, centre=True)
    values, _ = scheme.statistics(gram.bin_sums())
    labels = scheme.weights[scheme.bins.of_row].T > 0
    assert labels[0].tolist() == [True] * n + [False] * m
    assert labels.sum(1).tolist() == [n] * 31
    assert len(labels.unique(dim=0)) > 20
    assert_close(values[0], torch.stack([tg.mmd(points[a], points[~a], KERNEL) for a in labels]))


def test_bins_are_dealt_uniformly_within_their_strata():
    scheme = Permuted(
        bins=Bins(np.arange(8)),
        in_first=np.array([1, 1, 0, 0, 1, 0, 0, 1], bool),
        strata=np.array([0, 0, 0, 0, 1, 1, 1, 2]),
        n_resamples=3600,
        seed=Seed(0),
        device=torch.device("cpu"),
    )
    patterns, counts = (scheme.weights.T > 0).unique(dim=0, return_counts=True)
    assert patterns[:, 7].all()
    assert len(patterns) == 6 * 3
    assert chisquare(counts).pvalue > 0.001


@pytest.mark.parametrize("n", [128, 191, 500, 10_000])
def test_the_smaller_side_gets_64_to_127_bins(n):
    scheme = two_sample_scheme(torch.empty(3 * n, 1), n, "auto", run(64))
    moving = scheme.strata == 0
    assert 64 <= (moving & scheme.in_first).sum() < 128
    assert len(set(scheme.bins.sizes[moving])) == 1
