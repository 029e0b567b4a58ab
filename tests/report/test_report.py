import base64
import io
import json
import os
import re

import matplotlib
import numpy as np
import pandas as pd
import pytest
import torch
from matplotlib import pyplot
from PIL import Image

import torchgof as tg
from torchgof.report.pages import plots
from torchgof.report.pages.report import render

QUICK = tg.MMDTest(n_resamples=99)


@pytest.fixture
def report():
    return tg.criticise(torch.randn(40, 3), torch.randn(30, 3) + 2, test=QUICK, margin=0.1, seed=0)


def test_json_holds_the_report(report, tmp_path):
    report.save(tmp_path / "new" / "report.JSON")
    saved = json.loads((tmp_path / "new" / "report.JSON").read_text(), parse_constant=pytest.fail)
    assert saved == report.to_dict()
    assert (saved["format"], saved["verdict"], saved["pvalue"]) == (1, "different", 0.01)
    assert (saved["mmd2"], saved["missing"]) == (report.mmd2, report.missing)
    assert saved["equivalence"]["margin"] == 0.1


def test_another_suffix_is_refused(report, tmp_path):
    with pytest.raises(ValueError, match=r"\.html or \.json; got .*report\.pdf"):
        report.save(tmp_path / "report.pdf")
    assert not list(tmp_path.iterdir())


def test_a_failed_write_keeps_the_old_file(report, tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    path = tmp_path / "report.json"
    path.write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match=r"report\.json: No space"):
        report.save(path)
    assert [(each, each.read_text()) for each in tmp_path.iterdir()] == [(path, "old")]


def test_the_page_is_self_contained_and_leaves_matplotlib_alone(report, tmp_path):
    before = pyplot.get_fignums(), dict(matplotlib.rcParams)
    report.save(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert (pyplot.get_fignums(), dict(matplotlib.rcParams)) == before
    assert set(re.findall(r'(?:src|href)="(.{5})', page)) == {"data:"}
    assert "Different:" in page
    assert "beyond the margin of 0.1" in page
    shown = [int(index) for index in re.findall(r"<tr><th>(\d+)</th>", page)]
    assert shown == report.missing[:8] + report.spurious[:8]


def test_the_gallery_shows_the_worst_images_themselves():
    data = torch.randint(256, (12, 3, 8, 9), dtype=torch.uint8)
    report = tg.criticise(data, data // 2, test=QUICK, seed=0)
    pictures = re.findall(r'base64,([^"]+)" alt="Image (\d+)"', render(report))
    assert [int(index) for _, index in pictures] == report.missing + report.spurious
    pixels = np.asarray(Image.open(io.BytesIO(base64.b64decode(pictures[0][0]))).convert("RGB"))
    assert (pixels == data[report.missing[0]].permute(1, 2, 0).numpy()).all()


def test_users_text_stays_text():
    data = pd.DataFrame(torch.randn(30, 2).numpy(), columns=["<script>{{ 1 }}", r"$\nosuch{$"])
    page = render(tg.criticise(data, data + 1, test=QUICK, seed=0), title="<i>")
    assert "<script>" not in page
    assert "<i>" not in page
    assert "&lt;script&gt;{{ 1 }}" in page
    assert r"$\nosuch{$" in page


def test_inconclusive_does_not_read_as_a_fit():
    report = tg.criticise(torch.ones(10), torch.ones(10), seed=0)
    page = re.sub(r"base64,[^\"]+", "", render(report))
    assert (report.verdict, report.pvalue, report.mmd2) == ("inconclusive", 1.0, 0.0)
    assert "does not show that the model is right" in page
    assert not re.search(r"\bfits\b|model fails", page + str(report))


def test_an_equivalent_page_admits_a_detected_difference():
    x = torch.randn(200, 3)
    page = render(tg.criticise(x, x + 0.5, test=QUICK, margin=0.9, seed=0))
    assert "Equivalent:" in page
    assert "They are not identical" in page


@pytest.mark.parametrize("d", [1, 2])
def test_a_page_without_samples(d):
    model = tg.from_score(lambda x: -x)
    page = render(tg.criticise(torch.randn(50, d) + 2, model, test=tg.KSDTest(), seed=0))
    assert "Each dot is a real row" in page
    assert "MMD²" not in page


def test_the_drawn_witness_is_the_definition():
    x, y = torch.randn(20, 1).double(), torch.randn(30, 1).double() + 1
    figure = plots.witness_figure(x, y, tg.kernels.Gaussian(1.0), ["value"])
    at, drawn = torch.from_numpy(figure.axes[1].lines[0].get_xydata()).T
    expected = (-((at - x) ** 2) / 2).exp().mean(0) - (-((at - y) ** 2) / 2).exp().mean(0)
    torch.testing.assert_close(drawn, expected)


def test_a_composite_page_lists_no_kernels_and_any_name_can_be_drawn(tmp_path):
    data = pd.DataFrame(torch.randn(50).numpy(), columns=pd.Index(["a\ud800"], object))
    test = tg.CompositeKSDTest(bootstrap="orthogonal")
    tg.criticise(data, tg.models.Normal(), test=test, seed=0).save(tmp_path / "page.html")
    assert "0 kernels" not in (tmp_path / "page.html").read_text()
