"""What holds for every input. The examples are the same in every run."""

from dataclasses import replace

import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

import torchgof as tg
from torchgof import kernels as K

quick = settings(max_examples=12, derandomize=True, database=None, deadline=None)

FEW = {"n_resamples": 39}
BY_SAMPLES = [
    tg.MMDTest(**FEW),
    tg.MMDAggTest(n_bandwidths=3, **FEW),
    tg.MMDAggTest(n_bandwidths=3, correction="two_stage", **FEW),
    tg.NystromMMDTest(**FEW),
    tg.MMDEquivalenceTest(margin=0.4, **FEW),
    tg.MMDEquivalenceTest(margin=0.4, method="normal"),
]
BY_DENSITY = [
    tg.KSDTest(**FEW),
    tg.KSDTest(bootstrap="multinomial", **FEW),
    tg.KSDAggTest(n_bandwidths=3, **FEW),
    tg.NystromKSDTest(**FEW),
    tg.KSDEquivalenceTest(margin="power", **FEW),
]
each_test = pytest.mark.parametrize("test", BY_SAMPLES + BY_DENSITY, ids=lambda test: test.name)


@st.composite
def samples(draw):
    """Two samples on a grid, fine or so coarse that rows repeat; all steps on it are exact."""
    n, d = draw(st.integers(2, 120)), draw(st.integers(1, 14))
    m, steps = draw(st.just(n) | st.integers(2, 120)), draw(st.sampled_from([1, 64]))
    generator = torch.Generator().manual_seed(draw(st.integers(0, 999)))
    rows = torch.randn(n + m, d, generator=generator, dtype=torch.float64)
    rows[n:] += draw(st.sampled_from([0.0, 0.3]))
    return ((rows * steps).round() / steps).split([n, m])


def run(test, x, y, shift=0.0, unit=1.0):
    model = torch.distributions.Normal(x.new_tensor(shift * unit), x.new_tensor(unit))
    return test((x + shift) * unit, (y + shift) * unit if test in BY_SAMPLES else model, seed=0)


@quick
@given(samples(), st.sampled_from([K.Gaussian(), K.Laplace(), K.Polynomial()]))
def test_mmd_is_symmetric_and_ignores_the_order_of_rows(pair, kernel):
    x, y = pair
    expected = pytest.approx(tg.mmd(x, y, kernel).item(), abs=1e-9)
    assert tg.mmd(y, x, kernel).item() == expected
    assert tg.mmd(x.flip(0), y.roll(1, 0), kernel).item() == expected


@quick
@given(samples())
def test_v_statistics_are_not_negative(pair):
    assert tg.mmd(*pair, unbiased=False) >= -1e-12
    assert tg.ksd(pair[0], tg.from_score(torch.sin), unbiased=False) >= -1e-12


@each_test
@quick
@given(samples(), st.floats(0.03, 0.97))
def test_the_pvalue_is_a_probability_that_decides(test, pair, alpha):
    x, y = pair
    model = y if test in BY_SAMPLES else tg.from_score(torch.neg)
    result = replace(test, alpha=alpha)(x, model, seed=0)
    assert 0 < result.pvalue <= 1
    assert result.reject is (result.pvalue <= alpha)
    assert result.null_distribution.isfinite().all()


@each_test
@quick
@given(samples(), st.integers(-4096, 4096), st.integers(-20, 20))
def test_the_pvalue_ignores_the_offset_and_the_unit(test, pair, shift, power):
    moved = run(test, *pair, shift=float(shift), unit=2.0**power)
    assert moved.pvalue == pytest.approx(run(test, *pair).pvalue, rel=1e-6)


@each_test
@quick
@given(samples())
def test_float32_moves_the_pvalue_by_at_most_a_tie(test, pair):
    single = run(test, *(sample.float() for sample in pair))
    assert single.pvalue == pytest.approx(run(test, *pair).pvalue, abs=1.01 / 39)


@each_test
@quick
@given(samples(), st.integers(20, 100))
def test_the_pvalue_ignores_the_tile_size(test, pair, tile_size):
    x, y = pair
    model = y if test in BY_SAMPLES else tg.from_score(torch.neg)
    tiled = replace(test, tile_size=tile_size)(x, model, seed=0)
    assert tiled.pvalue == pytest.approx(test(x, model, seed=0).pvalue, rel=1e-6)
