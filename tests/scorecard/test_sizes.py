"""Sizes and intervals, against their definitions."""

import math

import numpy as np
import pandas as pd
import pytest
import torch
from scipy import stats

import torchgof as tg
from tests.rates import assert_rate
from torchgof.scorecard.gauge import BINS, Binned
from torchgof.scorecard.gauges.columns import _l_moments
from torchgof.stat_tests.pvalues import fisher_pvalue

QUICK = {"test": tg.MMDTest(n_resamples=39), "seed": 0}


def card(data, samples, **options):
    return tg.criticise(data, samples, **QUICK | options).scorecard


def assert_near(size, truth):
    """Within two widths of half the interval, which is four standard errors."""
    assert abs(size.value - truth) < size.high - size.low < 0.25


def test_a_size_is_in_standard_deviations_of_the_real_rows():
    data, samples = torch.randn(2, 3000, 4) * 50
    samples = samples * torch.tensor([1, 1, 1, 1.5]) + 50 * torch.tensor([0, 0.3, 2, 0])
    columns = card(data, samples)["columns"]
    for k, truth in enumerate([0, 0.3, 2, 0.5]):
        assert_near(columns.parts[k,].size, truth)
    assert_near(columns.size, math.hypot(0.3, 2, 0.5))
    shown = columns.parts[2,]
    assert (shown.real, shown.samples) == pytest.approx(
        [float(x[:, 2].mean()) for x in (data, samples)], abs=1e-3
    )


def test_a_category_s_size_is_the_root_of_pearson_s_divergence():
    rng, p, q = np.random.default_rng(0), np.array([0.5, 0.3, 0.2]), np.array([0.3, 0.3, 0.4])
    data, samples = ({"plan": rng.choice(list("abc"), 3000, p=each)} for each in (p, q))
    assert_near(
        card(data, samples)["columns"].parts["plan",].size, math.sqrt(((p - q) ** 2 / p).sum())
    )


def test_a_relation_is_judged_on_each_sample_s_own_ranks():
    def table(rho):
        a, b, c = torch.randn(3, 3000).numpy()
        return pd.DataFrame({"a": a, "b": rho * a + (1 - rho**2) ** 0.5 * b, "c": c})

    data, samples = table(0.5), np.exp(table(0.2))
    parts = card(data, samples)["relations"].parts
    assert list(parts) == [("a", "b"), ("a", "c"), ("b", "c")]
    assert_near(parts["a", "b"].size, 0.3 / (1 - 0.5**2))
    assert_near(parts["a", "c"].size, 0)
    assert parts["a", "b"].samples == pytest.approx(stats.spearmanr(samples.a, samples.b).statistic)


def test_the_l_moments_are_scipy_s_and_skip_missing_values():
    values = torch.rand(4000, 1).double().square() / 10
    rows, one = Binned(None, None, torch.arange(4500) % BINS), torch.ones(1).double()
    sums = _l_moments(torch.cat([values, torch.full((500, 1), math.nan)]), 0 * one, one, rows, 4)
    found = sums.sum(0) / 4500
    expected = stats.lmoment(values[:, 0], standardize=False) * np.sqrt([1, 3, 5, 7])
    assert found.tolist() == pytest.approx(expected, abs=3e-5)


@pytest.mark.parametrize(
    "counts", [(0, 5, 100, 100), (30, 12, 50, 80), (3, 3, 3, 900), (0, 0, 5, 5)]
)
def test_fisher_s_pvalue_is_scipy_s(counts):
    a, b, n, m = counts
    table, side = [[a, n - a], [b, m - b]], "less" if a * m <= b * n else "greater"
    assert fisher_pvalue(*counts) == pytest.approx(stats.fisher_exact(table, side).pvalue)


def test_impossible_values_are_counted():
    def table():
        rng = np.random.default_rng(int(torch.randint(999, ())))
        return pd.DataFrame(
            {"visits": rng.poisson(3, 1000) * 1.0, "plan": rng.choice(["a", "b"], 1000)}
        )

    samples = table()
    samples.loc[:19, "visits"], samples.loc[20:29, "visits"], samples.loc[25:54, "plan"] = (
        -1,
        2.5,
        "c",
    )
    validity = card(table(), samples)["validity"]
    assert validity.parts["plan",].samples == 0.03
    assert 0.03 <= validity.parts["visits",].samples < 0.035
    assert validity.size.low < 0.055 < validity.size.high


def test_a_right_model_s_intervals_hold_zero():
    assert_rate('Covers("distance")', 'with_truth("normals", 200, 0)', ">= 0.92", 30)


def test_a_rare_value_that_few_samples_lack_is_no_fault():
    data = torch.randn(8000, 2)
    data[:, 1] = (torch.rand(8000) < 0.005).float()
    assert card(data, torch.randn(150, 2) * torch.tensor([1, 0]))["columns"].pvalue > 0.05


def test_categories_that_are_rare_among_few_samples_make_no_relation():
    rng = np.random.default_rng(0)

    def table(n):
        categories = {k: rng.zipf(1.2, n).clip(max=25).astype(str) for k in "abc"}
        return categories | {k: rng.normal(size=n) for k in "xyz"}

    kind = tg.kinds.Table(dict.fromkeys("abc", "category"))
    assert card(table(3000), table(100), kind=kind)["relations"].size.low == 0


def test_conditions_that_are_seldom_on_make_no_fault():
    given = (torch.rand(200, 8) < 0.01).float()
    data, samples = torch.randn(2, 200, 16)
    found = card(data, samples, given=given, test=tg.ConditionalMMDTest(n_resamples=39))
    assert found["conditions"].size.low == 0


@pytest.mark.parametrize("shift", [0, 3])
def test_mostly_missing_columns_move_no_other_aspect(shift):
    def table(n):
        return torch.randn(n, 3).masked_fill(torch.rand(n, 3) < 0.95, math.nan)

    found = card(pd.DataFrame(table(3000)), pd.DataFrame(table(300) + shift))
    assert (found["columns"].pvalue <= 0.05) == bool(shift)
    assert min(found[k].pvalue for k in ("coverage", "diversity", "realism")) > 0.05


def test_the_distance_grows_behind_a_loud_fault_and_depends_on_no_seed():
    data, samples = torch.randn(2, 1000, 3)
    reports = [tg.criticise(data, samples + torch.tensor([5, s, 0]), **QUICK) for s in (0, 1, 10)]
    values = [each.distance.value for each in reports]
    assert values == sorted(values)
    again = tg.criticise(data, samples + torch.tensor([5, 0, 0]), seed=7)
    assert (again.distance, again.scorecard.ruler) == (
        reports[0].distance,
        reports[2].scorecard.ruler,
    )
    assert card(samples, data).ruler != again.scorecard.ruler


def test_too_few_rows_get_no_interval():
    report = tg.criticise(torch.randn(6, 2), torch.randn(6, 2), tolerance=5, **QUICK)
    assert (report.scorecard["columns"].size.high, report.within_tolerance) == (math.inf, False)
