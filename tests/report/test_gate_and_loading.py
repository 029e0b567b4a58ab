"""The gate on a scorecard, and reports that are saved and loaded."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from typer.testing import CliRunner

import torchgof as tg
from tests.formats import writers
from torchgof.cli import app

QUICK = {"test": tg.OmnibusTest(n_resamples=99), "seed": 0}
STORED = Path(writers.__file__).parent


def loans(bad, shift=0.0):
    age, some = torch.randn(1500).numpy() + shift, torch.rand(1500).numpy()
    return pd.DataFrame({"age": age, "<b>loan": np.where(some < bad, "bad", "good")})


@pytest.mark.parametrize(
    ("samples", "tolerance", "within"),
    [
        ((0.2,), 0.3, True),
        ((0.0,), 0.3, False),
        ((0.2, 0.5), {"columns": 0.3}, False),
        ((0.2, 0.5), {"columns": 0.3, ("age",): 1}, True),
        ((0.0,), {("age",): 0.3}, True),
        ((0.2,), None, None),
    ],
)
def test_the_gate(samples, tolerance, within):
    report = tg.criticise(loans(0.2), loans(*samples), tolerance=tolerance, **QUICK)
    assert report.within_tolerance is within
    assert ("Not shown to be within the tolerance" in str(report)) == (within is False)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tolerance": -1}, "tolerance"),
        ({"tolerance": {"column": 1}}, "'columns'"),
        ({"tolerance": {"texture": 1}}, "which this scorecard lacks"),
        ({"tolerance": {("agee",): 1}}, "which this scorecard lacks"),
        ({"alpha": 2}, "alpha"),
    ],
)
def test_a_gate_that_would_check_nothing_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        tg.criticise(*torch.randn(2, 30, 2), **QUICK | options)


@pytest.mark.parametrize(("bad", "code"), [(0.2, 0), (0.0, 1)])
def test_the_command_s_gate(bad, code, tmp_path):
    for name, share in (("real.csv", 0.2), ("samples.csv", bad)):
        loans(share).to_csv(tmp_path / name, index=False)
    flags = ["--tolerance", "columns=0.3", "--alpha", "0.01", "--fail-unless-within", "--json"]
    ran = CliRunner().invoke(
        app, ["compare", str(tmp_path / "real.csv"), str(tmp_path / "samples.csv"), *flags]
    )
    assert (ran.exit_code, json.loads(ran.stdout)["test"]["alpha"]) == (code, 0.01)


def gated(_):
    return tg.criticise(loans(0.2), loans(0.0), tolerance={("age",): 0.3}, **QUICK)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("write", [*writers.REPORTS.values(), gated])
def test_a_report_comes_back_whole(write, tmp_path):
    (report := write(tmp_path)).save(tmp_path / "report.json")
    loaded = tg.load_report(tmp_path / "report.json")
    assert (loaded.to_dict(), str(loaded)) == (report.to_dict(), str(report))
    assert (loaded.findings, loaded.kind, loaded.distance) == (
        report.findings,
        report.kind,
        report.distance,
    )
    loaded.save(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert ("Scorecard" in page, "<b>loan" in page) == (bool(report.scorecard), False)


def test_reports_of_earlier_releases_open_whole(tmp_path):
    reports = [*json.loads((STORED / "reports-1.json").read_text()).values()]
    for stored in [json.loads((STORED / "results-1.json").read_text())["report"], *reports]:
        (tmp_path / "old.json").write_text(json.dumps(stored))
        loaded = tg.load_report(tmp_path / "old.json")
        again = loaded.to_dict()
        assert all(again[key] == stored[key] for key in stored.keys() - {"test", "equivalence"})
        assert all(again["test"][key] == value for key, value in stored["test"].items())
        assert stored["verdict"] in str(loaded)
        assert "&lt;!doctype" in loaded._repr_html_()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"verdict": ', "expected the JSON"),
        ("[1]", "expected the JSON"),
        ('{"verdict": 0, "test": 0, "format": 9}', "newer torchgof"),
        ('{"verdict": 0, "test": {}, "format": 1}', "damaged"),
    ],
)
def test_what_is_no_report_is_refused(text, message, tmp_path):
    (tmp_path / "a.json").write_text(text)
    with pytest.raises(ValueError, match=f"a.json.*{message}"):
        tg.load_report(tmp_path / "a.json")


@pytest.mark.parametrize("suffix", ["html", "json"])
def test_without_examples_no_real_row_is_saved(suffix, tmp_path):
    def texts(share):
        return [f"{'xyzzy ' * 9 * (k < 300 * share)}{k % 50} {'a' * (k % 7)}" for k in range(300)]

    def lengths(batch):
        return [[len(text), text.count("a")] for text in batch]

    report, path = (
        tg.criticise(texts(0.3), texts(0), features=lengths, **QUICK),
        tmp_path / f"a.{suffix}",
    )
    for examples in (True, False):
        report.save(path, examples=examples)
        assert ("xyzzy xyzzy" in path.read_text("utf-8")) == examples


@pytest.mark.parametrize("n_classes", [2, 3])
def test_a_class_without_samples_fails_the_gate(n_classes, tmp_path):
    (data, samples), order = torch.randn(2, 600, 2), torch.arange(600)
    given = order % n_classes, 1 + order % (n_classes - 1)
    report = tg.criticise(data, samples, given=given, tolerance={"conditions": 1.0}, **QUICK)
    assert report.scorecard.beyond({"conditions": 1.0}) == [("conditions", (0,))]
    assert "tolerance: conditions (0)" in str(report)
    for name in ("a.html", "a.json"):
        report.save(tmp_path / name)
    assert tg.load_report(tmp_path / "a.json").within_tolerance is False
