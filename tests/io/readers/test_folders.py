import io
import json

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image
from typer.testing import CliRunner

from torchgof.cli import app
from torchgof.io.readers import ReadOptions, read_samples
from torchgof.kinds.prepare import read_pair

COLOUR = np.random.default_rng(0).integers(0, 256, (4, 8, 10, 3), dtype=np.uint8)
GREY = COLOUR[..., 0]


def unit(pixels):
    values = torch.tensor(np.array(pixels)) / 255
    return values[:, None] if values.ndim == 3 else values.movedim(-1, 1)


def folder(path, images):
    for name, image in images.items() if isinstance(images, dict) else enumerate(images):
        file = path / (name if isinstance(name, str) else f"{name}.png")
        file.parent.mkdir(parents=True, exist_ok=True)
        (Image.fromarray(image) if isinstance(image, np.ndarray) else image).save(file)
    return path


def test_nested_mixed_images_come_in_natural_order_and_strays_are_named(tmp_path):
    names = ["2.PNG", "10.bmp", "a/b/1.Tiff", "B/1.ppm"]
    folder(tmp_path, {**dict(zip(names, COLOUR, strict=True)), ".cache/1.png": GREY[0]})
    for stray in ("._2.PNG", "Thumbs.db"):
        (tmp_path / stray).write_text("no image")
    (tmp_path / "a" / "loop").symlink_to(tmp_path)
    with pytest.warns(UserWarning, match=r"'._2.PNG', '.cache', 'a/loop', 'Thumbs.db'"):
        assert torch.equal(read_samples(tmp_path), unit(COLOUR))


def test_every_mode_of_one_picture_gives_the_same_pixels(tmp_path):
    image = Image.fromarray(GREY[0])
    modes = [image.convert(mode) for mode in ("L", "LA", "P", "RGB", "RGBA")]
    folder(tmp_path, [*modes, GREY[0].astype(np.uint16) * 257])
    exif = Image.Exif()
    exif[0x0112] = 6  # to be turned clockwise for display
    Image.fromarray(np.rot90(GREY[0])).save(tmp_path / "6.png", exif=exif)
    assert torch.equal(read_samples(tmp_path), unit([GREY[0]] * 7))
    folder(tmp_path, {"7.png": COLOUR[0]})
    expected = torch.cat([unit([GREY[0]] * 7).expand(-1, 3, -1, -1), unit(COLOUR[:1])])
    assert torch.equal(read_samples(tmp_path), expected)


def test_what_is_transparent_is_white(tmp_path):
    folder(tmp_path, np.concatenate([COLOUR, 0 * COLOUR[..., :1]], -1))
    with pytest.warns(UserWarning, match="white background"):
        assert torch.equal(read_samples(tmp_path), torch.ones(4, 1, 8, 10))


def test_faults_name_the_file(tmp_path):
    with pytest.raises(ValueError, match="holds no images"):
        read_samples(tmp_path)
    folder(tmp_path, [GREY[0], GREY[1].T])
    with pytest.raises(ValueError, match=r"0.png is 10x8, but 1.png is 8x10"):
        read_samples(tmp_path)
    (tmp_path / "1.png").write_bytes((tmp_path / "0.png").read_bytes()[:-40])
    with pytest.raises(ValueError, match=r"1.png: it is not a whole image"):
        read_samples(tmp_path)
    with pytest.raises(ValueError, match="over the limit"):
        read_samples(tmp_path, ReadOptions(max_gb=6e-7))


@pytest.mark.filterwarnings("ignore:.*(divided by 255|compared in colour)")
@pytest.mark.parametrize(
    ("images", "array"),
    [
        (COLOUR, COLOUR),
        (COLOUR, unit(COLOUR).numpy()),
        (GREY, GREY),
        (GREY, GREY.reshape(4, -1).astype(float)),
        (GREY, GREY[..., None].repeat(3, -1)),
    ],
)
def test_an_array_takes_the_form_of_a_folder(images, array, tmp_path):
    paths = folder(tmp_path / "images", images), tmp_path / "a.npy"
    np.save(paths[1], array)
    assert torch.equal(*read_pair(*paths))
    assert torch.equal(*read_pair(*paths[::-1]))


@pytest.mark.parametrize(
    ("array", "cause"),
    [(COLOUR / 127.5 - 1, "values from -1 to 1"), (COLOUR.reshape(4, -1), r"shape \(240,\)")],
)
def test_an_array_that_cannot_take_it_is_refused(array, cause, tmp_path):
    np.save(tmp_path / "a.npy", array)
    with pytest.raises(ValueError, match=f"a.npy .*{cause}"):
        read_pair(folder(tmp_path / "images", COLOUR), tmp_path / "a.npy")


@pytest.mark.filterwarnings("ignore:.*white background")
@settings(derandomize=True, database=None, deadline=None, max_examples=100)
@given(st.sampled_from(["PNG", "JPEG", "BMP", "GIF", "WEBP"]), st.integers(0, 999), st.binary())
def test_a_damaged_image_gives_rows_or_the_documented_error(tmp_path_factory, form, at, patch):
    path = folder(tmp_path_factory.getbasetemp() / "damaged", COLOUR[:2])
    buffer = io.BytesIO()
    Image.fromarray(COLOUR[0]).save(buffer, form)
    content = buffer.getvalue()
    at %= len(content)
    (path / "1.png").write_bytes(content[:at] + patch + content[at + len(patch) :] * bool(patch))
    try:
        outcome = read_samples(path, ReadOptions(max_gb=0.01)).shape
    except ValueError as error:
        outcome = str(error)
    assert outcome == (2, 3, 8, 10) or "1.png" in outcome or "over the limit" in outcome


@pytest.mark.filterwarnings("always")
def test_compare_says_what_it_skipped_and_reports_names_as_text(tmp_path, monkeypatch):
    def run(line):
        return CliRunner().invoke(app, ["compare", *line.split()], catch_exceptions=False)

    monkeypatch.chdir(tmp_path)
    rows = np.random.default_rng(0).normal(size=(30, 3))
    np.save("x.npy", rows)
    np.save("y.npy", rows + 2)
    np.savetxt("x.csv", rows, delimiter=",", header="Title\n<b>a</b>,b,c", comments="")
    np.savetxt("y.tsv", rows[:, ::-1] + 2, delimiter="\t", header="C\tB\t<b>a</b>", comments="")
    result = run("x.csv y.tsv --seed 0 --json --report out.html")
    found, clean = json.loads(result.stdout), json.loads(run("x.npy y.npy --seed 0 --json").stdout)
    assert (found["pvalue"], found["mmd2"]) == (clean["pvalue"], clean["mmd2"])
    assert result.stderr.startswith("Warning: x.csv: skipped the title in line 1")
    assert "&lt;b&gt;a&lt;/b&gt;" in (tmp_path / "out.html").read_text(encoding="utf-8")
    for options in ("--max-gb 1e-9", "--decimal x", "--encoding rot13", "--delimiter x"):
        result = run(f"x.csv y.tsv {options}")
        assert (result.exit_code, result.stdout, result.stderr.count("\n")) == (2, "", 1)
