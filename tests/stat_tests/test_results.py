import dataclasses
import json

import pytest
import torch
from matplotlib import pyplot

import torchgof as tg

TESTS = [tg.MMDTest(), tg.MMDAggTest(), tg.MMDEquivalenceTest(margin=0.5)]


@pytest.fixture(params=TESTS, ids=lambda test: test.name)
def result(request):
    return request.param(torch.randn(30), torch.randn(30), seed=4)


def test_a_result_is_frozen_strict_json(result):
    stored = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert (stored["format"], stored["seed"], stored["sizes"]) == (1, 4, [30, 30])
    assert stored["reject"] is (result.pvalue <= 0.05)
    assert len(stored["null_distribution"]) == 1999
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.pvalue = 0.0


def test_the_plot_marks_the_statistic(result):
    figure = result.plot()
    assert figure.axes[0].lines[0].get_xdata()[0] == result.statistic
    pyplot.close(figure)


def test_the_pvalue_counts_the_observed_value_as_a_draw():
    result = tg.MMDTest(n_resamples=99)(torch.randn(30), torch.randn(30), seed=0)
    assert result.pvalue == (1 + int((result.null_distribution >= result.statistic).sum())) / 100


def test_a_pvalue_equal_to_alpha_rejects():
    result = tg.MMDTest(n_resamples=19)(torch.randn(30), torch.randn(30) + 9, seed=0)
    assert (result.pvalue, result.reject) == (0.05, True)


def test_not_rejecting_is_not_worded_as_a_fit():
    x = torch.randn(30)
    sentence = str(tg.MMDTest()(x, x, seed=0))
    assert sentence.startswith("No difference")
    assert "fit" not in sentence


def test_a_recorded_seed_repeats_the_result():
    x, model = torch.randn(30), torch.distributions.Normal(0.0, 1.0)
    first = tg.MMDTest()(x, model)
    assert tg.MMDTest()(x, model, seed=first.seed).to_dict() == first.to_dict()
    assert tg.MMDTest()(x, model).seed != first.seed
