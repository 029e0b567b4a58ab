import itertools
import json
import math
import os
from pathlib import Path

import pandas as pd
import pyro
import pytest
import torch
from pyro.nn import PyroModule, pyro_method
from torch import nn

import torchgof as tg
from torchgof.checkpoints.evaluation import _default_for
from torchgof.stat_tests.pvalues import holm

QUICK = tg.MMDTest(n_resamples=199)


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def build():
    return tg.from_generator(nn.Linear(1, 1), 1)


def save(shifts):
    """Checkpoints of N(shift, 1), without the adapter's prefix."""
    for name, shift in shifts.items():
        torch.save({"weight": torch.ones(1, 1), "bias": torch.tensor([float(shift)])}, name)
    return list(shifts)


def evaluate(shifts, data=None, model=build, **options):
    data = torch.randn(400) if data is None else data
    return tg.evaluate_checkpoints(
        save(shifts), model, data, **{"test": QUICK, "seed": 0} | options
    )


def closed_testing(pvalues):
    """Holm's method by its other definition: Bonferroni on every set that holds the hypothesis."""
    m = len(pvalues)
    sets = [s for size in range(1, m + 1) for s in itertools.combinations(range(m), size)]
    return [
        min(1, max(len(s) * min(pvalues[j] for j in s) for s in sets if i in s)) for i in range(m)
    ]


def test_holm_is_closed_bonferroni():
    for pvalues in ([], [0.3], [0.01, 0.01, 0.02, 0.9], (torch.rand(7) ** 3).tolist()):
        assert holm(pvalues) == pytest.approx(closed_testing(pvalues))


def test_order_ranks_ties_and_adjustment():
    found = evaluate({"e10.pt": 0, "E2.pt": 1, "e1.pt": 2, "e11.pt": 0.01})
    assert [row.path for row in found.rows] == ["e1.pt", "E2.pt", "e10.pt", "e11.pt"]
    assert [row.rank for row in found.rows[:2]] == [4, 3]
    assert found.best == min(found.rows, key=lambda row: row.report.distance.value).path
    assert found.tied == ["e10.pt", "e11.pt"]
    assert [row.verdict for row in found.rows] == 2 * ["different"] + 2 * ["inconclusive"]
    raw = [row.report.pvalue for row in found.rows]
    assert [row.adjusted_pvalue for row in found.rows] == pytest.approx(closed_testing(raw))
    assert [row.worse_pvalue > 0.05 for row in found.rows if row.rank > 1] == [False, False, True]
    assert all(row.relative.pvalue <= row.worse_pvalue for row in found.rows if row.rank > 1)
    assert (found.ranks["e1.pt"], found.gap("e1.pt", "E2.pt").low > 0) == ((4, 4), True)


def test_one_scale_whatever_the_other_checkpoints_and_the_seed():
    data = torch.randn(100)
    first, second = evaluate({"a": 1, "b": 0}, data), evaluate({"a": 1, "c": 50}, data)
    assert first.rows[0].report.mmd2 == second.rows[0].report.mmd2
    rows = [*first.rows, *second.rows, *evaluate({"a": 1, "b": 0}, data, seed=1).rows]
    assert len({row.report.to_dict()["bandwidth"] for row in rows}) == 1


def test_one_checkpoint_is_criticised_on_all_rows():
    data = torch.randn(60)
    (row,) = evaluate({"a": 1}, data).rows
    expected = tg.criticise(data, tg.load_checkpoint(build(), "a"), test=QUICK, seed=0)
    assert row.report.to_dict() == expected.to_dict()


def test_it_is_the_leaderboard_of_the_loaded_models():
    data, train = torch.randn(2, 100)
    found = evaluate({"a": 1, "b": 0}, data, train=train, metrics=True)
    models = {path: tg.load_checkpoint(build(), path) for path in "ab"}
    board = tg.compare_models(data, models, test=QUICK, seed=0, train=train, metrics=True)
    assert found.to_markdown() == board.to_markdown()
    assert found.rows[0].report.copying.pvalue == board.reports["a"].copying.pvalue


def test_bad_checkpoints_are_rows_and_the_others_go_on():
    paths = save({"1.pt": math.nan, "2.pt": 0, "3.pt": 0, "5.pt": 2})
    Path("3.pt").write_bytes(Path("3.pt").read_bytes()[:100])
    found = tg.evaluate_checkpoints([*paths, "4.pt"], build, torch.randn(100), test=QUICK)
    causes = ["NaN", None, "3.pt: it is not a whole", "4.pt: No such file", None]
    for row, cause in zip(found.rows, causes, strict=True):
        assert row.error is None if cause is None else cause in row.error and row.report is None
    assert found.best == "2.pt"
    assert found.rows[-1].adjusted_pvalue == 2 / 200
    nothing = evaluate({"1.pt": math.nan})
    nothing.save("page.html")
    assert nothing.best is None
    assert "No model could be evaluated" in Path("page.html").read_text("utf-8")


def test_densities_are_ranked_by_score_matching():
    class Energy(nn.Linear):
        def forward(self, x):
            return (x - self.bias).square() / 2

    data, test = torch.randn(150), tg.KSDTest(n_resamples=99)
    found = evaluate({"a": 1, "b": 0}, data, lambda: tg.from_energy(Energy(1, 1)), test=test)
    expected = [tg.ksd(data, torch.distributions.Normal(loc, 1.0)).item() for loc in (1.0, 0.0)]
    assert [row.discrepancy for row in found.rows] == pytest.approx(expected, abs=1e-5)
    assert (found.best, found.measure, found.rows[0].tied) == ("b", "ksd2", False)
    # Hyvärinen's loss of N(loc, 1), in units of the data's spread.
    losses = [float(data.var() * ((data - loc).square().mean() / 2 - 1)) for loc in (1, 0)]
    assert [row.loss for row in found.rows] == pytest.approx(losses, rel=0.05, abs=0.01)
    found.save("page.html")
    assert "ranked by score matching" in Path("page.html").read_text("utf-8")


def test_pyro_models_do_not_share_parameters_through_the_store():
    class Shifted(PyroModule):
        def __init__(self):
            super().__init__()
            self.weight, self.bias = nn.Parameter(torch.ones(1, 1)), nn.Parameter(torch.zeros(1))

        def forward(self):
            return pyro.sample("x", pyro.distributions.Normal(self.bias[0], 1.0))

        @pyro_method
        def sample(self, shape):
            return self.bias + torch.randn(shape)

    before = set(pyro.get_param_store().keys())
    for model in (Shifted, lambda: tg.from_pyro(Shifted(), "x")):
        found = evaluate({"a": 3, "b": 0}, torch.randn(60), model)
        assert (found.best, found.tied) == ("b", ["b"])
    assert set(pyro.get_param_store().keys()) == before


def test_a_seed_repeats_and_leaves_the_global_generator_alone():
    data, state = torch.randn(60), torch.get_rng_state()
    first, second = (evaluate({"a": 0, "b": 1}, data, margin=0.8).to_dict() for _ in range(2))
    assert first == second
    assert first["rows"][0]["verdict"] == "equivalent"
    assert torch.equal(torch.get_rng_state(), state)


def test_too_few_resamples_for_the_adjustment_are_reported():
    with pytest.warns(UserWarning, match="no adjusted p-value can reach 0.05"):
        evaluate({"a": 0, "b": 9}, test=tg.MMDTest(n_resamples=19))


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"model": build()}, TypeError, "function or a class"),
        ({"model": lambda: None}, TypeError, "must return an nn.Module"),
        ({"model": lambda: nn.Linear(1, 1)}, TypeError, "from_generator"),
        ({"data": torch.ones(1)}, ValueError, "at least 2 rows"),
        ({"margin": -1}, ValueError, "margin"),
        ({"test": tg.CompositeMMDTest()}, TypeError, "fits them anew"),
    ],
)
def test_what_would_fail_for_every_checkpoint_is_an_error(options, error, message):
    with pytest.raises(error, match=message):
        evaluate({"a": 0, "b": 0}, **options)


def test_file_names_stay_text():
    names = ["<b>&.pt", "$^_{$.pt", "[red]\n.pt"]
    found = evaluate(dict.fromkeys(names, 2), pd.DataFrame({"<i>depth": torch.randn(60)}))
    found.save("out/page.html")
    found.save("out/page.json")
    page = Path("out/page.html").read_text("utf-8")
    assert all(text in page for text in ("&lt;b&gt;&amp;.pt", names[1], "&lt;i&gt;depth"))
    assert "<b>&" not in page
    assert r"[red]\n.pt" in str(found)
    saved = json.loads(Path("out/page.json").read_text("utf-8"))
    assert (saved["format"], saved["best"]) == (1, found.best)
    assert [row["path"] for row in saved["rows"]] == sorted(names)


def test_a_failed_save_keeps_the_old_file(monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    found = evaluate({"a": 0})
    Path("old.json").write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match=r"old\.json: No space"):
        found.save("old.json")
    assert (Path("old.json").read_text(), sorted(os.listdir())) == ("old", ["a", "old.json"])


@pytest.mark.parametrize("paths", ["runs", ["runs"], ["runs/**/*.ckpt", "runs/l*.ckpt"]])
def test_checkpoints_whose_names_hold_a_slash_are_found(paths):
    for epoch in (2, 10):
        Path(f"runs/epoch={epoch}-gof").mkdir(parents=True)
    names = save(
        {"runs/epoch=2-gof/mmd2=1.ckpt": 1, "runs/epoch=10-gof/mmd2=0.ckpt": 0, "runs/last.ckpt": 0}
    )
    found = tg.evaluate_checkpoints(paths, build, torch.randn(100), test=QUICK, seed=0)
    assert [row.path for row in found.rows] == list(map(Path, names))


def test_models_go_to_the_device_of_the_test():
    moves = []

    def noting():
        model = build()
        model.to = lambda device: moves.append(device) or model
        return model

    evaluate({"a.pt": 0, "b.pt": 1}, model=noting, test=tg.MMDTest(n_resamples=99, device="cpu"))
    assert moves == [torch.device("cpu")] * 2


def test_a_flat_energy_is_not_the_best():
    class Energy(nn.Linear):
        def forward(self, x):
            return (self.weight * (x - self.bias)).square() / 2

    torch.save({"weight": torch.tensor([[1e-3]]), "bias": torch.tensor([50.0])}, "flat")
    paths = ["flat", *save({"near": 0.6})]
    found = tg.evaluate_checkpoints(
        paths, lambda: tg.from_energy(Energy(1, 1)), torch.randn(300, 1), seed=0
    )
    assert found.rows[0].discrepancy < found.rows[1].discrepancy
    assert found.best == "near"


def test_a_fault_that_mmd2_cannot_see_still_decides():
    class Rounded(nn.Linear):
        def forward(self, z):
            return (4 * z).round() / 4 if self.bias else z

    found = evaluate(
        {"a": 1, "b": 0}, torch.randn(800), lambda: tg.from_generator(Rounded(1, 1), 1), test=None
    )
    assert (found.best, found.rows[0].decided_by) == ("b", "distance")
    assert found.tied == ["b"]


def test_the_default_has_enough_resamples_for_many_checkpoints():
    test = _default_for(60, tg.OmnibusTest())
    assert max(holm([1 / (test.n_resamples + 1)] * 60)) <= test.alpha
