"""Data in every form give the same numbers, and bad data give an error that names the cause."""

import math
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import torch
from torch import nn
from torch.distributions import Independent, Normal
from torch.testing import assert_close

import torchgof as tg

TEST_CLASSES = [tg.MMDTest, tg.MMDAggTest, tg.KSDTest, tg.KSDAggTest]


def read_only(x):
    array = x.numpy().copy()
    array.flags.writeable = False
    return array


FORMS = {
    "array": lambda x: x.numpy(),
    "nested list": lambda x: x.tolist(),
    "list of tensors": list,
    "list of arrays": lambda x: list(x.numpy()),
    "frame": lambda x: pd.DataFrame(x.numpy()),
    "nullable frame": lambda x: pd.DataFrame(x.numpy()).astype("Float64"),
    "negative strides": lambda x: x.flip(0, 1).numpy()[::-1, ::-1],
    "column-major": lambda x: x.T.contiguous().T,
    "strided": lambda x: x.repeat_interleave(2, 1)[:, ::2],
    "read-only": read_only,
    "big-endian": lambda x: x.numpy().astype(">f8"),
    "requires_grad": lambda x: x.clone().requires_grad_(),
    "sparse": lambda x: x.to_sparse(),
    "images": lambda x: x.view(-1, 3, 2, 2),
    "channels-last": lambda x: x.view(-1, 3, 2, 2).contiguous(memory_format=torch.channels_last),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("form", FORMS.values(), ids=list(FORMS))
def test_the_form_of_the_data_does_not_matter(door, form):
    x, y = samples = torch.randn(2, 18, 12, dtype=torch.float64)
    before = samples.clone()
    assert_close(door(form(x), form(y)), door(x, y))
    assert torch.equal(samples, before)


def test_a_vector_is_one_dimension(door):
    x, y = torch.randn(2, 12)
    assert_close(door(pd.Series(x.numpy()), y[:, None]), door(x[:, None], y[:, None]))


def test_columns_of_frames_are_matched_by_name(mmd_door):
    x, y = (pd.DataFrame(z, columns=["a", "b"]) for z in torch.randn(2, 12, 2).numpy())
    assert_close(mmd_door(x, y[["b", "a"]]), mmd_door(x, y))


@pytest.mark.parametrize("value", [math.nan, math.inf, -math.inf])
def test_non_finite_data_are_named(door, value):
    x, y = torch.randn(2, 10, 2)
    x[[3, 8], 1] = value
    with pytest.raises(ValueError, match=r"^(x|data) must be finite.* row 3 "):
        door(x, y)


@pytest.mark.parametrize(
    "x",
    [
        [0.0, 1.0, None, 2.0],
        np.ma.masked_equal([0, 1, 9, 2], 9),
        pd.Series([0, 1, None, 2], dtype="Int64"),
    ],
    ids=["none", "masked", "series"],
)
def test_missing_values_are_named(door, x):
    with pytest.raises(ValueError, match=r"^(x|data) must be finite.* row 2 "):
        door(x, x)


def test_non_finite_samples_are_named(mmd_door):
    x, y = torch.randn(2, 10, 2)
    y[4, 0] = math.nan
    with pytest.raises(ValueError, match=r"^(y|model) must be finite.* row 4 "):
        mmd_door(x, y)
    if mmd_door.is_test:
        with pytest.raises(ValueError, match=r"model's samples must be finite.* row 4 "):
            mmd_door(x, SimpleNamespace(sample=lambda shape: y))


@pytest.mark.parametrize(
    "model",
    [tg.from_score(torch.log), tg.from_log_prob(torch.sqrt), tg.from_energy(lambda x: x**0.5)],
)
@pytest.mark.parametrize("value", [0.0, -1.0])
def test_non_finite_scores_are_named(ksd_door, model, value):
    with pytest.raises(ValueError, match=r"model's (score|log_prob) must be finite.* row 2 "):
        ksd_door.run([1.0, 2.0, value, 3.0], model)


@pytest.mark.parametrize("shape", [(0, 2), (1, 2), (5, 0), ()])
def test_too_few_rows(door, shape):
    with pytest.raises(ValueError, match=r"at least 2 rows.* got shape"):
        door(torch.zeros(shape), torch.randn(5, 2))


def test_too_few_samples(mmd_door):
    with pytest.raises(ValueError, match=r"(y|model) needs at least 2 rows.* \(1, 2\)"):
        mmd_door(torch.randn(5, 2), torch.randn(1, 2))


def test_event_sizes_that_differ(door):
    with pytest.raises(ValueError, match=r"\(2,\).*\(3,\)|\(3,\).*\(2,\)"):
        door(torch.randn(5, 2), torch.randn(5, 3), Normal(torch.zeros(3), 1.0))


def test_channels_first_against_channels_last(mmd_door):
    x, y = torch.randn(2, 8, 3, 4, 5)
    assert_close(mmd_door(x, y.movedim(1, -1)), mmd_door(x, y))
    with pytest.raises(ValueError, match=r"\(3, 4, 5\)"):
        mmd_door(x, y.mT)


def test_a_density_refuses_gaps_and_another_layout(ksd_door):
    with pytest.raises(ValueError, match=r"must be finite.* row 1 "):
        ksd_door(pd.DataFrame({"a": [0, None, 2]}), None)
    with pytest.raises(ValueError, match=r"\(3, 4, 4\)"):
        ksd_door(torch.randn(5, 3, 4, 4), None, Normal(torch.zeros(4, 4, 3), 1.0))


@pytest.mark.parametrize(
    "model",
    [
        tg.from_energy(nn.Linear(2, 1, device="meta")),
        Independent(Normal(torch.zeros(2, device="meta"), 1.0, validate_args=False), 1),
    ],
    ids=["module", "distribution"],
)
def test_two_devices(door, model):
    with pytest.raises(ValueError, match="one device; got cpu and meta"):
        door(torch.randn(5, 2), torch.empty(5, 2, device="meta"), model)


@pytest.mark.parametrize("x", [[[1, 2], [3]], ["a", "b"], pd.DataFrame({"a": ["u", "v"]}), [1j, 2]])
def test_what_is_not_a_table_of_real_numbers(door, x):
    with pytest.raises(ValueError, match=r"^(x|data|model) must hold ((real )?numbers|categories)"):
        door(x, [0.0, 1.0])


@pytest.mark.parametrize("test_class", TEST_CLASSES)
@pytest.mark.parametrize("alpha", [0, 1, -0.1, 5, math.nan])
def test_alpha_outside_the_unit_interval(test_class, alpha):
    with pytest.raises(ValueError, match=f"alpha must lie strictly between 0 and 1; got {alpha}"):
        test_class(alpha=alpha)


@pytest.mark.parametrize("test_class", TEST_CLASSES)
def test_alpha_below_the_smallest_pvalue(test_class):
    assert test_class(alpha=0.01, n_resamples=99).alpha == 0.01
    with pytest.raises(ValueError, match=r"alpha=0.005 is below 0.01.*n_resamples=99"):
        test_class(alpha=0.005, n_resamples=99)


def test_names_of_columns_may_differ_in_case_but_not_contradict_their_order(mmd_door):
    x, y = (pd.DataFrame(z, columns=["a", "b", "c"]) for z in torch.randn(2, 12, 3).numpy())
    assert_close(mmd_door(x, y[["c", "a", "b"]].rename(columns=str.upper)), mmd_door(x, y))
    with pytest.warns(UserWarning, match=r"\['z'\] of .* with the data's \['a'\]"):
        assert_close(mmd_door(x, y.rename(columns={"a": "z"})), mmd_door(x, y))
    with pytest.raises(ValueError, match="neither by name nor by position"):
        mmd_door(x, y[["c", "a", "b"]].rename(columns={"a": "z"}))
    with pytest.raises(ValueError, match=r"its columns \['b'\]"):
        mmd_door(x, y.assign(b="text"))
