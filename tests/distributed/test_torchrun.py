import json
from pathlib import Path

import numpy as np
import pytest
import torch

import torchgof as tg
from tests.distributed.launch import torchrun

pytestmark = pytest.mark.example


def test_compare_prints_once(tmp_path):
    x, y = np.random.default_rng(0).normal(size=(2, 200, 2))
    files = tmp_path / "x.npy", tmp_path / "y.npy"
    np.save(files[0], x)
    np.save(files[1], y)
    done = torchrun("-m", "torchgof", "compare", *files, "--seed", "1", "--json")
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout)["pvalue"] == tg.criticise(x, y, seed=1).pvalue


def test_evaluate_prints_once_and_gets_past_a_corrupt_file(tmp_path):
    data, model = torch.randn(300), tg.models.Normal()
    torch.save(data, tmp_path / "data.pt")
    for epoch in (1, 3):
        model.loc.data.fill_(3 - epoch)
        torch.save(model.state_dict(), tmp_path / f"{epoch}.ckpt")
    (tmp_path / "2.ckpt").write_bytes(b"cut off")
    config = "{format: 1, model: {call: 'torchgof.models:Normal'}, data: data.pt, seed: 0}"
    (tmp_path / "config.yaml").write_text(config)
    paths = sorted(tmp_path.glob("*.ckpt"))
    done = torchrun("-m", "torchgof", "evaluate", tmp_path / "config.yaml", *paths, "--json")
    assert done.returncode == 0, done.stderr
    assert done.stderr.count("[3/3]") == 1
    alone = tg.evaluate_checkpoints(paths, tg.models.Normal, data, seed=0).to_dict()
    for row, expected in zip(json.loads(done.stdout)["rows"], alone["rows"], strict=True):
        assert (row["rank"], row["error"]) == (expected["rank"], expected["error"])
        assert row["adjusted_pvalue"] == expected["adjusted_pvalue"]


def test_the_callback_logs_one_value_and_counts_no_padding(tmp_path):
    done = torchrun(Path(__file__).with_name("lightning_ddp.py"), tmp_path)
    assert done.returncode == 0, done.stderr
    first, second = (json.loads((tmp_path / f"{rank}.json").read_text()) for rank in range(2))
    assert first["alone"] != second["alone"]
    assert first["logged"] == second["logged"]
    assert first["history"] == second["history"]
    assert first["logged"]["gof/mmd2"] == pytest.approx(first["alone"], rel=1e-4)
    assert (first["sizes"], len(first["history"])) == ([151, 151], 2)
