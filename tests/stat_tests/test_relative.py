import pytest
import torch
from scipy import stats

import torchgof as tg
from tests.rates import assert_rate
from torchgof.kernels import Gaussian


def test_the_pvalue_comes_from_the_jackknife_of_all_three_samples():
    samples = [torch.randn(n, 2).double() + shift for n, shift in ((9, 0), (6, 1), (7, 0.5))]
    result = tg.RelativeMMDTest()(*samples, seed=0)
    assert result.kernel.bandwidth == Gaussian().adapt(samples[0]).bandwidth

    def difference(x, a, b):
        return tg.mmd(x, a, result.kernel) - tg.mmd(x, b, result.kernel)

    def without(which, row):
        kept = samples[which][torch.arange(len(samples[which])) != row]
        return difference(*samples[:which], kept, *samples[which + 1 :])

    left_out = [torch.stack([without(k, i) for i in range(len(s))]) for k, s in enumerate(samples)]
    variance = sum((len(values) - 1) * values.var(correction=0) for values in left_out)
    assert result.statistic == pytest.approx(difference(*samples).item())
    assert result.mmd2[0] == pytest.approx(tg.mmd(*samples[:2], result.kernel).item())
    assert result.pvalue == pytest.approx(stats.norm.sf(result.statistic / variance.sqrt()))


def test_rejecting_means_that_the_second_model_is_closer():
    data, far, near = torch.randn(200), *(torch.distributions.Normal(m, 1.0) for m in (2.0, 0.2))
    assert str(tg.RelativeMMDTest()(data, far, near, seed=0)).startswith(
        "The second model is closer"
    )
    assert tg.RelativeMMDTest()(data, near, far, seed=0).pvalue > 0.99


def test_identical_rows_give_a_pvalue_of_one():
    assert tg.RelativeMMDTest()(*torch.ones(3, 10), seed=0).pvalue == 1


def test_the_jackknife_needs_three_rows():
    with pytest.raises(ValueError, match="model_b needs at least 3 rows"):
        tg.RelativeMMDTest()(torch.randn(9), torch.randn(9), torch.randn(2))


def test_level_for_two_models_equally_far_off():
    assert_rate("RelativeMMDTest(alpha=0.2)", "two_models(50, 0.7, -0.7)", "level", 300)
