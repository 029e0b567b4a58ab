"""A report on folders of images names the files that it points to."""

import json
import shutil

import numpy as np
import pytest
from PIL import Image
from typer.testing import CliRunner

import torchgof as tg
from torchgof.cli import app

WHITE = [f"<b>white{k}.png" for k in range(12)]
COPIES = {f"sub/copy{k}.png": f"{7 * k}.png" for k in range(15)}


@pytest.fixture
def folders(tmp_path):
    """Noise, and among the samples some white images and some copies of training images."""
    generator = np.random.default_rng(0)
    real, samples, train = (tmp_path / name for name in ("real", "samples", "train"))
    for folder in (real, samples, train):
        (folder / "sub").mkdir(parents=True)
        for k in range(120):
            pixels = generator.integers(0, 200, (8, 8), dtype=np.uint8)
            Image.fromarray(pixels).save(folder / f"{k}.png")
    for name in WHITE:
        Image.fromarray(generator.integers(240, 256, (8, 8), dtype=np.uint8)).save(samples / name)
    for name, original in COPIES.items():
        shutil.copy(train / original, samples / name)
    return real, samples, train


def assert_names_the_planted_files(files):
    assert set(files["spurious"][: len(WHITE)]) == set(WHITE)
    assert COPIES.items() <= set(zip(files["copies"], files["originals"], strict=True))


@pytest.mark.parametrize("features", [None, lambda images: images.flatten(1)])
def test_a_report_names_its_files(folders, features, tmp_path):
    real, samples, train = folders
    report = tg.criticise(real, samples, train=train, features=features, seed=0)
    assert_names_the_planted_files(report.files)
    assert report.files["missing"] == [f"{index}.png" for index in report.missing]
    assert f"over-represented: {report.files['spurious'][0]}, " in str(report)
    report.save(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert "&lt;b&gt;white0.png" in page
    assert "<b>white" not in page


def test_the_command_names_the_files_of_an_archive(folders, tmp_path):
    real, samples, train = folders
    archive = shutil.make_archive(str(tmp_path / "archive"), "zip", samples)
    arguments = ["compare", str(real), archive, "--train", str(train), "--json", "--seed", "0"]
    assert_names_the_planted_files(json.loads(CliRunner().invoke(app, arguments).stdout)["files"])


def test_a_subset_keeps_its_names_and_an_array_has_none(folders):
    samples = np.random.default_rng(1).random((50, 1, 8, 8))
    report = tg.criticise(folders[0], samples, n_samples=50, seed=0)
    assert report.files == {"missing": [f"{index}.png" for index in report.missing]}
