"""The form that values come in makes no difference, and hides none."""

import enum

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import torch
from numpy.testing import assert_array_equal
from PIL import Image

import torchgof as tg
from torchgof.integrations.torchmetrics import Criticism
from torchgof.io.dataframes import as_frame
from torchgof.io.readers import read_samples
from torchgof.io.rounding import equally_rounded
from torchgof.kinds.prepare import prepare, prepare_beside

QUICK = tg.OmnibusTest(n_resamples=39)
Size = enum.Enum("Size", "S L")


@pytest.mark.parametrize("form", [np.asarray, lambda x: {"x": x, "kind": ["a", "b"] * 30}])
def test_decimals_in_float32_equal_those_in_float64(form):
    values = np.repeat([0.1, 0.2, 0.7], 20)
    single, double = form(values.astype(np.float32)), form(values)
    assert tg.criticise(double, single, test=QUICK, seed=0).pvalue > 0.5
    assert QUICK(single, double, seed=0).pvalue > 0.5


def test_rounding_keeps_what_float32_cannot_tell_apart():
    for exact in ([1e9 + 1, 1e9 + 2], [0.3, 0.4]):
        x = torch.tensor(exact, dtype=torch.float64)
        assert equally_rounded([x, torch.tensor([1e9, 1e9])])[0].tolist() == exact


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["$1,200.50", "-$3", None], [1200.5, -3, np.nan]),
        (["15%", "2.5 %"], [15, 2.5]),
        (["08:30", "00:00:01.5", "-1 days +23:00:00", "P1DT0H0M2S"], [30600, 1.5, -3600, 86402]),
        ([torch.tensor(0.5, requires_grad=True), torch.tensor(2.0)], [0.5, 2]),
        ([np.array(0.5), np.array(2.0)], [0.5, 2]),
        ({0: 5.0, 1: 7.0}, [5, 7]),
        (np.ma.masked_equal([1, -99], -99), [1, np.nan]),
        (pa.array([1, None]), [1, np.nan]),
        (pd.Series([[3], None], dtype=pd.ArrowDtype(pa.list_(pa.int64()))), [3, np.nan]),
        (pl.Series([1, 2], dtype=pl.Int128), [1, 2]),
    ],
)
def test_numbers_in_other_forms_are_numbers(cells, values):
    (column,) = as_frame({"a": cells}, "data").fields
    assert column.kind == "number"
    assert_array_equal(column.values, values)


@pytest.mark.parametrize("cells", [["$5", "5 €"], ["5%", "high"], ["1$2", "3$4"], list(Size)])
def test_other_cells_are_categories(cells):
    assert as_frame({"a": cells}, "data").fields[0].kind == "category"


@pytest.mark.parametrize(
    ("real", "samples"),
    [
        (pd.Categorical(["01", "02"]), ["01", "02"]),
        (pd.Categorical(["10%", "20%"]), ["10%", "20%"]),
        (["Adélie", "a b"], ["Ade\u0301lie", " a\xa0b"]),
        (["a", "b"], [b"a", b"b"]),
        (["a", "a "], ["a", "a "]),
    ],
)
def test_samples_take_the_data_s_spelling(real, samples):
    (column,) = aligned({"a": real}, {"a": samples}).content.fields
    assert [column.text(0), column.text(1)] == list(real)


def aligned(real, samples):
    return prepare_beside(prepare(real), samples, "model")[1]


def test_an_empty_real_column_is_compared_by_its_gaps():
    found = aligned({"a": [None, None]}, {"a": ["x", None]}).content
    assert found.fields[0].missing.tolist() == [False, True]


def test_nested_dicts_name_their_columns():
    draws = {"layer": {"w": torch.eye(2), "b": [1.0, 2.0]}}
    assert as_frame(draws, "data").columns == ["layer.w[0]", "layer.w[1]", "layer.b"]


def test_a_series_may_hold_percentages_arrays_or_texts():
    assert prepare(pd.Series(["5%", "7%"]), "data").values.tolist() == [[5], [7]]
    assert prepare(pd.Series(list(np.eye(3))), "data").values.shape == (3, 3)
    assert prepare(pa.array(["a b", "c"]), "data", keep="ragged").items == ["a b", "c"]


def test_parquet_s_text_is_read_as_a_frame_s_is(tmp_path):
    table = pd.DataFrame({"price": ["1.5", "2.5"], "code": pd.Categorical(["1", "2"])})
    table.to_parquet(tmp_path / "t.parquet")
    assert [c.kind for c in read_samples(tmp_path / "t.parquet").fields] == ["number", "category"]


@pytest.mark.parametrize("modes", [("L", "RGB"), ("RGB", "L"), ("RGBA", "RGB"), ("L", "RGBA")])
def test_pictures_take_the_channels_of_the_real_ones(modes):
    real, samples = ([Image.new("L", (4, 4), k).convert(m) for k in (9, 99)] for m in modes)
    real, samples = prepare_beside(prepare(real), pd.Series(samples), "model")
    assert torch.equal(samples.values, real.values)


def test_the_metric_matches_columns_by_name():
    metric, table = Criticism(), pd.DataFrame({"a": [1.0, 2.0], "b": [3.0, 4.0]})
    metric.update(table, real=True)
    metric.update(table[["b", "a"]], real=False)
    assert torch.equal(metric.real_rows[0], metric.generated_rows[0])
