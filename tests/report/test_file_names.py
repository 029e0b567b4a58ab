"""A report on folders of images names the files that it points to."""

import itertools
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


def test_a_folder_that_is_emptied_during_the_test_costs_nothing(folders):
    real, samples, _ = folders

    class Tidying(tg.MMDTest):
        def run_test(self, data, model, run):
            shutil.rmtree(samples)
            return super().run_test(data, model, run)

    report = tg.criticise(real, samples, test=Tidying(), seed=0)
    assert set(report.files["spurious"][: len(WHITE)]) == set(WHITE)


def test_each_class_shows_its_own_files(tmp_path):
    generator = np.random.default_rng(0)
    for side, label, k in itertools.product(("real", "samples"), ("cat", "dog"), range(20)):
        (tmp_path / side / label).mkdir(parents=True, exist_ok=True)
        pixels = generator.integers(0, 256, (8, 8), dtype=np.uint8)
        Image.fromarray(pixels).save(tmp_path / side / label / f"{side}{k}.png")
    report = tg.criticise(tmp_path / "real", tmp_path / "samples", given="labels", seed=0)
    for label in ("cat", "dog"):
        for rows, side in zip(report.class_examples[label], ("real", "samples"), strict=True):
            assert all(name.startswith(f"{label}/{side}") for name in rows.files)
