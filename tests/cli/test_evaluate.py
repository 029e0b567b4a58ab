import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import torch
from typer.testing import CliRunner

import torchgof as tg
from torchgof.cli import app
from torchgof.cli.configs.schema import read_config

ROOT = Path(__file__).parents[2]
CONFIG = """\
format: 1
model:
  call: torchgof:from_generator
  arguments:
    net: {call: "nets.py:build", arguments: {width: 1}}
    latent_shape: 1
data: real.pt
checkpoints: runs/*.pt
test: {name: mmd, alpha: 5e-2, n_resamples: 199}
seed: 010
reports: out/result.json
"""
NETS = """\
import torch

def build(width):
    print("building")
    return torch.nn.Linear(width, 1)

def broken(width):
    return {}["oops"]
"""
FOLDER = Path("project [1]")


@pytest.fixture(autouse=True)
def data(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    (FOLDER / "runs").mkdir(parents=True)
    (FOLDER / "nets.py").write_text(NETS)
    for name, shift in (("[red]2", 2.0), ("[red]10", 0.0)):
        state = {"weight": torch.ones(1, 1), "bias": torch.tensor([shift])}
        torch.save(state, FOLDER / "runs" / f"{name}.pt")
    x = torch.randn(100)
    torch.save(x, FOLDER / "real.pt")
    return x


def write(text, encoding="utf-8"):
    (FOLDER / "eval.yaml").write_text(text, encoding)
    return FOLDER / "eval.yaml"


def run(*arguments, config=CONFIG):
    line = ["evaluate", *map(str, (write(config), *arguments))]
    return CliRunner().invoke(app, line, catch_exceptions=False)


def test_json_is_the_librarys_result_and_paths_start_at_the_config(data):
    result = run("--json")
    expected = tg.evaluate_checkpoints(
        FOLDER / "runs",
        lambda: tg.from_generator(torch.nn.Linear(1, 1), 1),
        data,
        test=tg.MMDTest(n_resamples=199),
        seed=10,
    ).to_dict()
    assert result.exit_code == 0
    assert json.loads(result.stdout) == expected
    assert json.loads((FOLDER / "out/result.json").read_text()) == expected
    assert "[2/2]" in result.stderr
    assert "building" in result.stderr


def test_the_table_and_the_exit_codes():
    bad, far = FOLDER / "runs/bad.pt", FOLDER / "runs/[red]2.pt"
    bad.write_text("junk")
    result = run("--fail-if-different")
    assert result.exit_code == 0
    _, best, worse, failed, *_ = result.stdout.splitlines()
    assert re.match(r"\[red\]2\.pt +2 .* different", worse)
    assert re.match(r"\[red\]10\.pt +1 .* inconclusive", best)
    assert re.match(r"bad\.pt +error: cannot load", failed)
    assert (run(far).exit_code, run(far, "--fail-if-different").exit_code) == (0, 1)
    result = run(bad)
    assert (result.exit_code, result.stdout) == (2, "")
    assert "no checkpoint could be evaluated" in result.stderr


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("checkpoints:", "chekpoints:", "'chekpoints'; the nearest valid one is 'checkpoints'"),
        ("alpha", "alhpa", "test: unknown key 'alhpa'; the nearest valid one is 'alpha'"),
        ("latent_shape", "latent_size", "'latent_size'; the nearest valid one is 'latent_shape'"),
        ("{call:", "{cal:", "model.arguments: unknown key 'cal'; the nearest valid one is 'call'"),
        ("width", "wdith", "'wdith'; the nearest valid one is 'width'"),
        ("seed: 010", "features: {name: a, weight: b}", "the nearest valid one is 'weights'"),
        ("real.pt", "{calls: a}", "data: unknown key 'calls'; the nearest valid one is 'call'"),
        ("seed: 010", "seed: 1\nseed: 2", "line 11: the key 'seed' is given twice"),
        ("seed: 010", "seed: yes", "seed: should be a number"),
        ("format: 1", "format: 2\nnew: 1", "reads format 1; got 2"),
        ("format: 1", "", "the key 'format' is missing"),
        ("5e-2", "5", "alpha must lie strictly between 0 and 1"),
        ("result.json", "result.txt", "must end in .html, .json"),
        ("data: ", "data:\xa0", "line 7: a no-break space"),
        ("data:", "\tdata:", "line 7"),
        ("real.pt", "!!python/name:os.getcwd", "line 7"),
        ("*.pt", "*.ckpt", "there are no checkpoints at"),
        ("checkpoints: runs/*.pt", "", "name the checkpoints"),
        (":build", ":broken", "broken failed: KeyError: 'oops'"),
        ("torchgof:", "no_such_package:", "No module named 'no_such_package'"),
        (CONFIG, "", "expected keys among format"),
    ],
    ids=lambda text: text[:20],
)
def test_a_bad_config_gets_one_clear_line(old, new, message):
    result = run(config=CONFIG.replace(old, new))
    assert (result.exit_code, result.stdout) == (2, "")
    (line,) = result.stderr.replace("building\n", "").splitlines()
    assert message in line


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_numbers_paths_and_encodings(encoding):
    text = (
        "format: 1\ndata: é.npy\nmodel: {call: a, arguments: {lr: 1e-3, root: !path b, s: '1e3'}}"
    )
    config = read_config(write(text, encoding))
    assert config.data == FOLDER / "é.npy"
    assert config.model.arguments == {"lr": 0.001, "root": str(FOLDER.absolute() / "b"), "s": "1e3"}


def test_the_sample_config():
    Path("configs").mkdir()
    Path("runs/checkpoints").mkdir(parents=True)
    vae = tg.models.VAE()
    torch.save(vae.state_dict(), "runs/checkpoints/grey.pt")
    vae.decoder[-1].bias.data -= 2
    torch.save(vae.state_dict(), "runs/checkpoints/dark.pt")
    config = shutil.copy(ROOT / "configs/evaluate-vae.yaml", "configs")
    assert CliRunner().invoke(app, ["evaluate", config], catch_exceptions=False).exit_code == 0
    saved = json.loads(Path("runs/checkpoints/evaluation.json").read_text())
    assert [Path(path).name for path in saved["tied"]] == ["dark.pt"]
    assert "The best is dark.pt" in Path("runs/checkpoints/evaluation.html").read_text("utf-8")


def test_no_parser_is_imported_before_it_is_needed():
    command = [sys.executable, "-c", "import sys, torchgof.cli; print(*sys.modules)"]
    modules = subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()
    assert not {"pydantic", "yaml", "safetensors", "torchvision"} & set(modules)


def test_a_call_may_stand_within_a_mapping():
    given = "{call: 'builtins:dict', arguments: {parts: {a: [{call: 'builtins:int'}]}}}"
    config = read_config(write(CONFIG.replace("real.pt", given)))
    assert config.data() == {"parts": {"a": [0]}}


def test_an_ambiguous_table_is_not_sent_to_options_that_a_config_lacks():
    (FOLDER / "real.csv").write_text("".join(f"{k},{k}.5\n" for k in range(9)))
    with pytest.raises(ValueError, match="Only `torchgof compare` has those options"):
        read_config(write(CONFIG.replace("real.pt", "real.csv"))).evaluate([FOLDER / "any.pt"])
