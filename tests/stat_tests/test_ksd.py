import itertools

import pytest
import torch
from torch.distributions import Normal
from torch.testing import assert_close

import torchgof as tg
from tests.rates import assert_rate
from torchgof.kernels import IMQ

BOOTSTRAPS = ["wild", "multinomial", "parametric", "markov"]
MODEL = Normal(0.0, 1.0)


def hollow_stein(x):
    return tg.stein.Langevin(MODEL, IMQ(1.0))(x).fill_diagonal_(0)


def assert_among(draws, weights, matrix):
    n = len(matrix)
    exact = ((weights @ matrix) * weights).sum(1) / (n * (n - 1))
    distances = (draws[:, None] - exact).abs()
    assert max(distances.amin(0).max(), distances.amin(1).max()) < 1e-12


def test_wild_draws_are_the_forms_of_all_signs():
    x = torch.randn(5, 1, dtype=torch.float64)
    signs = x.new_tensor(list(itertools.product((1, -1), repeat=5)))
    assert_among(tg.KSDTest(IMQ(1.0))(x, MODEL, seed=0).null_distribution, signs, hollow_stein(x))


def test_multinomial_draws_are_the_forms_of_all_shifted_counts():
    x = torch.randn(3, 1, dtype=torch.float64)
    counts = x.new_tensor([c for c in itertools.product(range(4), repeat=3) if sum(c) == 3])
    weights = torch.cat([counts - 1 + 3**-0.5, counts - 1 - 3**-0.5])
    result = tg.KSDTest(IMQ(1.0), bootstrap="multinomial")(x, MODEL, seed=0)
    assert_among(result.null_distribution, weights, hollow_stein(x))


@pytest.mark.parametrize("test", [tg.KSDTest, tg.KSDAggTest])
@pytest.mark.parametrize("bootstrap", BOOTSTRAPS)
def test_statistic_is_ksd_and_tile_size_changes_nothing(test, bootstrap):
    x = torch.randn(110, 2)
    result, tiled = (
        test(bootstrap=bootstrap, n_resamples=39, tile_size=size)(x, MODEL, seed=1)
        for size in (None, 41)
    )
    exact = tg.ksd(x.double(), MODEL, result.kernel).item()
    assert result.statistic == pytest.approx(exact, abs=1e-5)
    assert tiled.pvalue == result.pvalue
    assert_close(tiled.null_distribution, result.null_distribution, rtol=1e-4, atol=1e-5)


def test_parametric_bootstrap_needs_a_sampler():
    with pytest.raises(TypeError, match=r"parametric.*sample"):
        tg.KSDTest(bootstrap="parametric")(torch.randn(9), tg.from_score(torch.neg))


@pytest.mark.parametrize(
    ("bootstrap", "case", "expected"),
    [
        ("wild", "gaussian(60, d=3)", "level"),
        ("wild", "rounded_gaussian(60)", "level"),
        ("wild", "gaussian(10)", "<= 0.2"),
        ("multinomial", "gaussian(60, d=3)", "level"),
        ("multinomial", "gaussian(10)", "level"),
        ("parametric", "gaussian(10)", "level"),
    ],
)
def test_level(bootstrap, case, expected):
    assert_rate(f"KSDTest({bootstrap=}, alpha=0.2, n_resamples=49)", case, expected, 200)


@pytest.mark.parametrize(
    ("bootstrap", "case", "expected"),
    [
        # Narrow kernels rest on a few close pairs, which makes weights conservative.
        ("wild", "gaussian(60, d=3)", "<= 0.2"),
        ("multinomial", "gaussian(10)", "<= 0.2"),
        ("parametric", "gaussian(10)", "level"),
        ("wild", "rounded_gaussian(100)", ">= 0.8"),
    ],
)
def test_level_of_the_aggregated_test(bootstrap, case, expected):
    test = f"KSDAggTest(n_bandwidths=3, {bootstrap=}, alpha=0.2, n_resamples=49)"
    assert_rate(test, case, expected, 150)


def test_only_the_markov_bootstrap_keeps_its_level_on_a_chain():
    settings = "flip_probability=0.05, alpha=0.2, n_resamples=49"
    assert_rate(f"KSDTest(bootstrap='markov', {settings})", "chain(300)", "level", 100)
    assert_rate(f"KSDTest(bootstrap='wild', {settings})", "chain(300)", ">= 0.5", 100)


@pytest.mark.parametrize("test", ["KSDTest", "KSDAggTest"])
def test_power(test):
    assert_rate(f"{test}(n_resamples=99)", "gaussian(100, shift=0.5)", ">= 0.9", 30)
