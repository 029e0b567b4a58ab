"""The calls that pass on the fake device, on a real one."""

import pytest
import torch

import torchgof as tg
from tests.devices import calls
from tests.devices.calls import Setting, numbers

pytestmark = pytest.mark.skipif(not torch.cuda.is_available(), reason="needs CUDA")

RESIDENT, STREAMED = Setting("cuda", "cuda"), Setting("cpu", "cuda", "cuda")
both = pytest.mark.parametrize("setting", [RESIDENT, STREAMED], ids=["resident", "streamed"])
RANDOM = calls.RANDOM | calls.REPORTS | calls.RANDOM_FUNCTIONS


@both
@pytest.mark.parametrize("name", calls.EXACT)
def test_statistics_are_those_of_the_cpu(name, setting):
    found, expected = (numbers(calls.EXACT[name](s)) for s in (setting, Setting()))
    assert found == pytest.approx(expected, rel=1e-3, abs=1e-5)


@pytest.mark.parametrize("name", calls.FUNCTIONS)
def test_gradients_and_fits_are_those_of_the_cpu(name):
    found, expected = (calls.FUNCTIONS[name](s) for s in (RESIDENT, Setting()))
    assert found.is_cuda
    assert numbers(found) == pytest.approx(numbers(expected), rel=1e-3, abs=1e-5)


@pytest.mark.parametrize("name", RANDOM)
def test_a_seed_repeats_a_result_and_leaves_the_generator_alone(name):
    state = torch.cuda.get_rng_state()
    first, second = (numbers(RANDOM[name](RESIDENT)) for _ in range(2))
    assert first == pytest.approx(second, rel=1e-4, abs=1e-6)
    assert torch.equal(torch.cuda.get_rng_state(), state)


@both
@pytest.mark.parametrize("bootstrap", ["wild", "permutation"])
def test_weights_drawn_on_the_device_give_the_null_of_the_cpu(setting, bootstrap):
    options = {"bootstrap": bootstrap, "n_resamples": 1999, "tile_size": 512}
    cpu, gpu = (
        s.test(tg.MMDTest, s.rows(1100), s.rows(1100, seed=1), **options)
        for s in (Setting(), setting)
    )
    # Four standard errors of a difference of two p-values, and as much for the random pairing.
    assert gpu.pvalue == pytest.approx(cpu.pvalue, abs=8 * (2 * 0.25 / 2000) ** 0.5)
