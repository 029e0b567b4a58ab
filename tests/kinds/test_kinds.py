"""The guess of what the data are, and the ways to overrule it."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
import torch
from torch.nn.functional import interpolate
from typer.testing import CliRunner

import torchgof as tg
from torchgof.cli import app
from torchgof.kinds import Image, Series, Table, Vector
from torchgof.kinds.prepare import prepare

QUICK = {"test": tg.OmnibusTest(n_resamples=99), "seed": 0}


def smooth(*shape):
    return interpolate(torch.rand(100, shape[0], 4, 4), shape[1:], mode="bilinear")


def walks(*shape):
    return torch.randn(100, *shape).cumsum(1)


def air(shift):
    index = shift + np.random.default_rng(shift).permutation(200)
    return pd.DataFrame({"air_quality_index": index, "wind": torch.randn(200).numpy()})


@pytest.mark.parametrize(
    ("rows", "kind"),
    [
        (lambda: torch.randn(100), Vector()),
        (lambda: torch.randn(100, 784), Vector()),
        (lambda: smooth(3, 8, 10), Image((3, 8, 10), False, (0, 1))),
        (lambda: 255 * smooth(3, 8, 10).movedim(1, -1), Image((3, 8, 10), True, (0, 255))),
        (lambda: smooth(1, 28, 28)[:, 0], Image((1, 28, 28), False, (0, 1))),
        (lambda: smooth(1, 28, 28).flatten(1), Image((1, 28, 28), False, (0, 1))),
        (lambda: walks(64), Series(axis=1)),
        (lambda: walks(50, 2), Series(axis=1)),
        (lambda: walks(16, 16), Series(axis=1)),
        (lambda: walks(50, 2).mT, Series(axis=2)),
        (lambda: {"a": torch.randn(4), "b": list("xyxy")}, Table({"a": "number", "b": "category"})),
    ],
)
def test_the_guess_is_filled_in_and_repeats_itself(rows, kind):
    assert prepare(data := rows()).kind == kind
    assert prepare(data, kind=kind).kind == kind


def test_a_series_is_not_called_blurry_and_a_guess_can_be_overruled():
    data, samples = walks(16, 16), walks(16, 16).cumsum(1) / 4
    report = tg.criticise(data, samples, **QUICK)
    assert "The data were read as series" in str(report)
    assert report.to_dict()["kind"] == {"name": "series", "axis": 1}
    assert "sequences" in report.test.views
    assert "blurry" not in str(report)
    assert "texture" in QUICK["test"](data, samples, kind="image", seed=0).views


def test_a_column_that_is_set_aside_is_said_beside_the_verdict_and_can_be_kept():
    data, samples = air(0), air(300)
    with pytest.warns(UserWarning, match="Set aside.*air_quality_index.*kind="):
        report = tg.criticise(data, samples, margin=0.3, **QUICK)
    assert "'air_quality_index'" in str(report).splitlines()[0]
    assert "air_quality_index" in report.warnings[0]
    kept = tg.criticise(
        data, samples, margin=0.3, kind=Table({"air_quality_index": "number"}), **QUICK
    )
    assert (kept.verdict, kept.findings[0].where) == ("different", ("air_quality_index",))
    confirmed = tg.criticise(data, samples, margin=0.3, kind=report.kind, **QUICK)
    assert (confirmed.warnings, confirmed.mmd2) == ((), report.mmd2)


@pytest.mark.filterwarnings("ignore:Set aside")
@pytest.mark.parametrize("role", [None, "number"])
def test_python_the_command_and_a_monitor_read_files_alike(role, tmp_path):
    paths = [tmp_path / name for name in ("real.csv", "samples.csv")]
    for path, shift in zip(paths, (0, 300), strict=True):
        air(shift).to_csv(path, index=False)
    kind = role and Table({"air_quality_index": role})
    expected = tg.criticise(*paths, kind=kind, seed=0).to_dict()
    flags = ["--column", f"air_quality_index={role}"] if role else []
    printed = CliRunner().invoke(app, ["compare", *map(str, paths), "--json", "--seed=0", *flags])
    assert json.loads(printed.stdout) == expected
    monitor = pickle.loads(pickle.dumps(tg.Monitor(paths[0], kind=kind)))
    assert monitor.check(paths[1], 0).to_dict() == expected


@pytest.mark.parametrize(
    ("kind", "message"),
    [
        (lambda: "images", "'image'"),
        (lambda: "image", "must have the shape of images"),
        (lambda: "text", "must hold texts"),
        (lambda: Table({"age": "number"}), "names the columns .'age'."),
        (lambda: Table({0: "integer"}), "the role of column 0"),
        (lambda: Series(axis=2), "needs the shape"),
    ],
)
def test_a_kind_that_does_not_suit_is_refused(kind, message):
    with pytest.raises(ValueError, match=message):
        tg.criticise(*torch.randn(2, 20, 5), kind=kind())
