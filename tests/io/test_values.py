"""Awkward but valid data give the right value."""

import math

import pytest
import torch
from scipy.stats import binom
from torch.distributions import Normal
from torch.testing import assert_close

import torchgof as tg
from torchgof import kernels as K


@pytest.mark.parametrize(("n", "m"), [(7, 30), (30, 7)])
def test_unequal_sizes_use_every_row(mmd_test, n, m):
    x, y = torch.randn(n, 2, dtype=torch.float64), torch.randn(m, 2, dtype=torch.float64)
    result = mmd_test.run(x, y)
    k = result.kernel
    within = sum((k(z).sum() - len(z)) / (len(z) * (len(z) - 1)) for z in (x, y))
    assert result.sizes == (n, m)
    assert result.statistic == pytest.approx((within - 2 * k(x, y).mean()).item())


@pytest.mark.parametrize("distance", [10, 1e6])
def test_samples_far_apart_reach_the_smallest_pvalue(any_test, distance):
    x, y = torch.randn(2, 40, 2)
    assert any_test(x + distance, y)[1] == 0.01


def test_two_points_against_themselves():
    x, kernel, exact = [0, 1], K.Gaussian(1.0), math.exp(-0.5) - 1
    assert tg.mmd(x, x, kernel).item() == pytest.approx(exact)
    assert tg.mmd(x, x, kernel, unbiased=False).item() == pytest.approx(0, abs=1e-12)
    for bootstrap in ("wild", "permutation"):
        assert tg.MMDTest(kernel, bootstrap=bootstrap)(x, x).statistic == pytest.approx(exact)
        assert tg.MMDAggTest([kernel], bootstrap=bootstrap)(x, x).statistic == pytest.approx(exact)


def test_most_rows_identical(door):
    x, y = torch.randn(2, 100, 2)
    x[:80] = y[:80] = 0.3
    actual = door(x, y)
    assert actual.isfinite().all()
    assert_close(actual, door(x.double(), y.double()), rtol=1e-4, atol=1e-6)


@pytest.mark.parametrize("m", [100, 70])
@pytest.mark.parametrize("value", [0.0, 0.1, 12345.678])
def test_all_rows_identical(mmd_test, m, value):
    statistic, pvalue = mmd_test(torch.full((100, 3), value), torch.full((m, 3), value))
    assert (statistic, pvalue) == (0, 1)


def test_ksd_of_identical_rows(ksd_door):
    # At the fallback bandwidth of 1, h(x, x) = ‖s‖² + d. No density makes equal rows: reject.
    result = ksd_door(torch.full((100, 3), 2.0), None)
    if ksd_door.name != "KSDAggTest":
        assert result.flatten()[0] == pytest.approx(15)
    if ksd_door.is_test:
        assert result[1] == 0.01


@pytest.mark.parametrize(
    "dtype", [torch.uint8, torch.int8, torch.int64, torch.bool, torch.half, torch.bfloat16], ids=str
)
def test_narrow_dtypes_equal_their_float_copies(door, dtype):
    x, y = torch.randint(256, (2, 20, 4)).mul(torch.rand(2, 20, 4) < 0.7).to(dtype)
    assert torch.equal(door(x, y), door(x.float(), y.float()))


def test_large_integers_keep_their_digits(mmd_door):
    x, y = torch.randint(50, (2, 20, 2))
    assert_close(mmd_door(x + 10**12, y + 10**12), mmd_door(x.double(), y.double()))


@pytest.mark.parametrize("dtype", [torch.bfloat16, torch.half], ids=str)
def test_autocast_changes_nothing(door, dtype):
    x, y = torch.randn(2, 120, 4)
    model = tg.from_energy(torch.nn.Linear(4, 1))
    expected = door(x, y, model)
    with torch.autocast("cpu", dtype):
        assert torch.equal(door(x, y, model), expected)
        assert torch.is_autocast_enabled("cpu")


@pytest.mark.parametrize("n", [30, 150])
@pytest.mark.parametrize(("offset", "spread"), [(1e4, 1.0), (0.0, 1e-6), (0.0, 1e6)])
def test_float32_agrees_with_float64_in_any_unit(door, n, offset, spread):
    x, y = offset + spread * torch.randn(2, n, 3)
    actual = door(x, y, Normal(offset, spread))
    if door.stein:
        actual.view(-1)[0] *= spread**2  # KSD² is in the unit of a squared score
    standard = ((z.double() - offset) / spread for z in (x, y))
    assert_close(actual, door(*standard), rtol=1e-4, atol=1e-6)


@pytest.mark.parametrize(
    "test",
    [
        tg.MMDTest(alpha=0.2, n_resamples=49),
        tg.MMDAggTest(alpha=0.2, n_resamples=49, n_bandwidths=2),
    ],
    ids=["MMDTest", "MMDAggTest"],
)
def test_level_with_both_samples_sorted_by_class(test):
    def sample():
        return 5 * torch.randint(4, (40,)).sort().values + 0.3 * torch.randn(40)

    low, high = binom.interval(0.999, 200, 0.2)
    assert low <= sum(test(sample(), sample()).reject for _ in range(200)) <= high


KERNELS = [None, K.IMQ(), K.Matern(nu=1.5), K.Gaussian(scale=[1.0, 2.0]), K.Tilted(K.Matern())]


@pytest.mark.parametrize("kernel", [*KERNELS, K.Laplace(), K.Matern(nu=0.5)], ids=repr)
@pytest.mark.parametrize("n", [4, 120])
def test_equal_rows_in_the_mmd_loss(kernel, n):
    x = torch.randn(n, 2)
    x[1] = x[0]
    single, double = x.clone().requires_grad_(), x.double().requires_grad_()
    for z in (single, double):
        tg.MMDLoss(kernel)(z, x[:3]).backward()
    assert_close(single.grad, double.grad.float(), rtol=1e-3, atol=1e-5)


@pytest.mark.parametrize("kernel", KERNELS, ids=repr)
@pytest.mark.parametrize("n", [4, 120])
def test_equal_rows_in_the_ksd_loss(kernel, n):
    x = torch.randn(n, 2)
    x[1] = x[0]
    single, double = x.clone().requires_grad_(), x.double().requires_grad_()
    for z in (single, double):
        tg.KSDLoss(kernel)(z, Normal(0.0, 1.0)).backward()
    assert_close(single.grad, double.grad.float(), rtol=1e-3, atol=1e-5)


@pytest.mark.parametrize("bootstrap", ["wild", "permutation"])
def test_entries_whose_squares_overflow_do_not_make_everything_a_tie(bootstrap):
    x, y = 1e3 * torch.randn(200, 3), 1e3 * (torch.randn(200, 3) + 1)
    test = tg.MMDTest(tg.kernels.Polynomial(), bootstrap=bootstrap, n_resamples=99)
    assert test(x, y, seed=0).pvalue == 0.01


def test_a_small_cluster_far_away_agrees_with_float64():
    x = torch.randn(1000)
    x[1:20] += 1e4  # between two rows of an evenly spaced probe
    model = tg.from_score(lambda x: torch.where(x > 5e3, 1e4 - x, -x))
    single, double = (tg.ksd(z, model, tg.kernels.IMQ(1.0)).item() for z in (x, x.double()))
    assert single == pytest.approx(double, abs=1e-6)


@pytest.mark.parametrize("n", [40, 200])
@pytest.mark.parametrize("unit", [2.0**-85, 2.0**-76, 2.0**63, 2.0**67])
def test_units_whose_squares_leave_float32(mmd_test, unit, n):
    x, y = torch.randn(n, 2), torch.randn(n, 2) + 0.2
    assert_close(mmd_test(x * unit, y * unit), mmd_test(x, y), rtol=1e-3, atol=1e-6)


@pytest.mark.parametrize("unit", [1e-170, 1e170])
def test_units_whose_squares_leave_float64_are_refused(mmd_test, unit):
    with pytest.raises(ValueError, match="rescale"):
        mmd_test(*torch.randn(2, 20, 2).double() * unit)


@pytest.mark.parametrize("n", [40, 150])
def test_a_user_s_kernel_gets_float64_where_float32_would_lose_the_signal(n):
    class Cauchy(K.Kernel):
        def forward(self, x, y=None):
            return 1 / (1 + torch.cdist(x, x if y is None else y) ** 2)

    x, y = torch.randn(n, 2) + 1e4, torch.randn(n, 2) + 1e4 + 0.4
    exact = tg.mmd(x.double(), y.double(), Cauchy())
    assert tg.MMDTest(Cauchy())(x, y).statistic == pytest.approx(exact.item(), rel=1e-4)
