import itertools
import math

import pytest
import torch
from scipy import stats
from torch.testing import assert_close

import torchgof as tg
from tests.rates import assert_rate
from torchgof.kernels import Gaussian


def unbiased(x, y):
    """MMD² with the Gaussian kernel of bandwidth 1, from its definition."""

    def k(a, b):
        return math.exp(-((a - b) ** 2) / 2)

    def within(z):
        return sum(itertools.starmap(k, itertools.permutations(z, 2))) / (len(z) * (len(z) - 1))

    between = sum(itertools.starmap(k, itertools.product(x, y))) / (len(x) * len(y))
    return within(x) + within(y) - 2 * between


def test_permutation_draws_are_the_statistics_of_all_splits():
    points = [0.0, 0.4, 1.3, 1.9, 2.2, 3.0, 0.9]
    exact = torch.tensor(
        [
            unbiased(first, [p for p in points if p not in first])
            for first in itertools.combinations(points, 3)
        ],
        dtype=torch.float64,
    )
    result = tg.MMDTest(Gaussian(1.0), n_resamples=5000)(points[:3], points[3:], seed=0)
    assert result.statistic == pytest.approx(exact[0].item())
    assert (result.null_distribution[:, None] - exact).abs().amin(1).max() < 1e-12
    chance = (exact >= exact[0]).double().mean().item()
    assert stats.binomtest(round(result.pvalue * 5001) - 1, 5000, chance).pvalue > 1e-3


def test_wild_draws_are_the_statistics_of_swaps_within_pairs():
    # All rows of y are equal, so that every pairing is the same one.
    x, y = [0.0, 0.4, 1.3, 1.9], [1.0] * 4
    exact = [
        unbiased(
            *zip(*[pair[::sign] for *pair, sign in zip(x, y, signs, strict=True)], strict=True)
        )
        for signs in itertools.product((1, -1), repeat=4)
    ]
    result = tg.MMDTest(Gaussian(1.0), bootstrap="wild")(x, y, seed=0)
    assert result.statistic == pytest.approx(exact[0])
    # The paired estimator weighs the cross terms by 1/n(n − 1), so draws are an affine image.
    drawn, expected = (
        torch.as_tensor(values, dtype=torch.float64).round(decimals=10).unique()
        for values in (result.null_distribution, exact)
    )
    assert_close((drawn - exact[0]) * 7 / 8, expected - exact[0])


@pytest.mark.parametrize("test", [tg.MMDTest, tg.MMDAggTest])
@pytest.mark.parametrize("m", [150, 170])
def test_statistic_is_mmd_and_tile_size_changes_nothing(test, m):
    x, y = torch.randn(150, 3), torch.randn(m, 3) + 0.1
    result, tiled = (test(n_resamples=199, tile_size=size)(x, y, seed=1) for size in (None, 37))
    exact = tg.mmd(x.double(), y.double(), result.kernel).item()
    assert result.statistic == pytest.approx(exact, abs=1e-7)
    assert tiled.pvalue == result.pvalue
    assert_close(tiled.null_distribution, result.null_distribution, rtol=0, atol=1e-7)


def test_wild_needs_equal_sizes():
    with pytest.raises(ValueError, match="equal size; got 5 and 6"):
        tg.MMDTest(bootstrap="wild")(torch.randn(5), torch.randn(6))


@pytest.mark.parametrize("test", ["MMDTest(", "MMDAggTest(n_bandwidths=3, "])
@pytest.mark.parametrize(
    "case", ["normals(10)", "normals(10, 25)", "ties(30)", "sorted_classes(40)"]
)
def test_level(test, case):
    assert_rate(f"{test}alpha=0.2, n_resamples=99)", case, "level", 200)


def test_level_of_the_two_stage_correction():
    test = "MMDAggTest(n_bandwidths=3, correction='two_stage', alpha=0.2, n_resamples=299)"
    assert_rate(test, "normals(20)", "level", 200)


@pytest.mark.parametrize(
    ("case", "published"),
    [("perturbed_uniform(500, d=1, bumps=3)", 0.60), ("digits(500, without=[6, 8])", 0.89)],
)
def test_published_power(case, published):
    assert_rate("MMDAggTest(n_resamples=499)", case, published, 30)
