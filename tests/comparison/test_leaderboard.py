"""Ranks, gaps and reasons, and the forms of a leaderboard."""

import json
import math
import re
import weakref

import numpy as np
import pytest
import torch
from scipy import linalg, stats
from typer.testing import CliRunner

import torchgof as tg
from tests.rates import assert_rate
from torchgof.cli import app
from torchgof.comparison.entries import Entry
from torchgof.comparison.scores import Score, simultaneous_pvalues
from torchgof.runtime.seeds import Seed

QUICK = {"test": tg.OmnibusTest(n_resamples=39), "seed": 0}
RANKS = {"rank_only": True, "seed": 0}


def shifted(shifts, n=400):
    return {name: torch.randn(n, 3) + torch.tensor([s, 0, 0]) for name, s in shifts.items()}


def test_ranks_ties_and_gaps():
    data, models = torch.randn(400, 3), shifted({"far": 3, "a": 1, "b": 1})
    board = tg.compare_models(data, models, **QUICK)
    assert (board.tied, board.ranks) == (["a", "b"], {"a": (1, 2), "b": (1, 2), "far": (3, 3)})
    alone = tg.criticise(data, models["far"], **QUICK)
    assert board.reports["far"].to_dict() == alone.to_dict()
    gap, back = board.gap("far", "a", "columns"), board.gap("a", "far", "columns")
    assert abs(gap.value - 2) < gap.high - gap.low < 0.5
    assert (back.value, back.low, back.high) == (-gap.value, -gap.high, -gap.low)
    assert board.gap("far", "a").value == alone.distance.value - board.estimate("a").value
    assert board.differences["far"]["columns"] == "worse"
    assert re.search("more real rows|times the rows", board.reasons[board.order[1]])
    quick = tg.compare_models(data, models, **RANKS)
    assert (quick.to_markdown(), quick.reports) == (board.to_markdown(), {})


def test_shared_noise_cancels_in_a_gap():
    data, noise = torch.randn(2, 400, 3)
    board = tg.compare_models(data, {"a": noise + 1, "b": noise + 1.05}, **RANKS)
    assert board.estimate("b").low < board.estimate("a").high
    assert board.tied == ["a"]


def test_the_adjustment_is_that_of_the_largest_of_independent_normals():
    noise, values = torch.randn(5, 20_000).double(), [0.5, 2.0, 2.5, 3.0, -2.5]
    gaps = [
        Score.of(k * v, k * (v + e), 0.05)
        for k, (v, e) in enumerate(zip(values, noise, strict=True), 1)
    ]
    expected = 1 - (2 * stats.norm.cdf(np.abs(values)) - 1) ** 5
    assert simultaneous_pvalues(gaps, 0.05) == pytest.approx(expected, abs=0.015)


def test_runs_without_other_noise_have_student_s_interval():
    values = [1.0, 1.4, 0.7, 1.1]
    runs = [Score.of(v, torch.full((40_000,), v).double(), 0.05) for v in values]
    found = Score.of_runs(runs, Seed(0), 0.05, -math.inf).estimate
    expected = stats.ttest_1samp(values, 0).confidence_interval()
    assert (found.low, found.high) == pytest.approx(expected, abs=0.03)


def test_the_spread_between_runs_is_their_error():
    data, first, second = torch.randn(400, 3), shifted({0: 0.5, 1: 2, 2: 1}), shifted({0: 1, 1: 3})
    recipes = {"a": tg.Runs(first.values()), "b": tg.Runs(second.values())}
    assert tg.compare_models(data, recipes, **RANKS).tied == ["a", "b"]
    assert tg.compare_models(data, {"a": first[0], "b": second[0]}, **RANKS).tied == ["a"]
    with pytest.raises(ValueError, match="at least 2 runs"):
        tg.Runs([first[0]])


def test_equally_wrong_models_are_rarely_called_apart():
    assert_rate("CallsAnyWorse()", 'field("normals", 200, [0.5] * 3)', "<= 0.05", 16)


def test_a_trade_of_coverage_for_realism_is_said():
    def ring(modes, noise):
        angles = torch.randint(modes, (800,)) * math.pi / 4
        return torch.stack([angles.cos(), angles.sin()], 1) + noise * torch.randn(800, 2)

    board = tg.compare_models(
        ring(8, 0.03), {"few": ring(4, 0.03), "noisy": ring(8, 0.07)}, **RANKS
    )
    assert board.gap("few", "noisy", "coverage").low > 0 > board.gap("few", "noisy", "realism").high
    assert re.search("few gives up coverage.* for realism", str(board))
    assert len(board.plot().axes) == 2


def test_a_doubt_about_the_data_is_put_down_to_no_model():
    data = torch.randn(200, 3).repeat(2, 1)[torch.randperm(400)]
    with pytest.warns(UserWarning, match="are distinct"):
        board = tg.compare_models(data, shifted({"a": 1, "b": 2}), **RANKS)
    assert [each[:30] for each in board.warnings] == ["Only 200 of the 400 rows of th"]


def test_a_tie_whose_own_interval_leaves_out_zero_is_explained():
    def entry(name, value):
        draws = value + torch.randn(4000, dtype=torch.float64) / 2**0.5
        return Entry(name=name, scores={"distance": Score.of(value, draws, 0.05)})

    entries = tuple(map(entry, "abcdef", [0, 0.5, 2.3, 9, 9, 9]))
    board = tg.Leaderboard(entries=entries, alpha=0.05, seed=0, n_rows=100)
    assert board.tied == ["a", "b", "c"]
    assert ["all pairs are allowed for" in board.reasons[k] for k in "bc"] == [False, True]


def test_a_model_that_is_behind_and_worse_in_no_aspect_is_said_to_be_so():
    board = tg.compare_models(torch.randn(400, 3), shifted({"near": 0, "far": 2}), **RANKS)
    assert "No one aspect explains" not in board.reasons["far"]
    vars(board)["differences"] = {"far": {"columns": "better", "realism": "tied"}}
    assert "No one aspect explains the gap" in board._reason("far")


def test_the_data_are_embedded_once_and_one_model_s_samples_are_held():
    sizes, drawn = [], []

    def draw(n):
        assert not any(each() is not None for each in drawn)
        drawn.append(weakref.ref(samples := torch.randn(n, 3)))
        return samples

    models = {k: tg.from_sampler(draw) for k in "abc"}
    options = {"features": lambda x: sizes.append(len(x)) or 2 * x}
    board = tg.compare_models(torch.randn(100, 3), models, **options, **RANKS)
    assert (board.errors, sum(sizes)) == ({}, 400)


def test_no_model_moves_the_ruler_of_a_table():
    def table(*levels):
        return {
            "x": torch.randn(200).numpy(),
            "plan": np.array(levels)[torch.arange(200) % len(levels)],
        }

    data, plain, odd = table("a", "b"), table("a", "b"), table("a", "b", "new")
    odd["x"][:20] = np.nan
    board = tg.compare_models(data, {"odd": odd, "plain": plain}, **RANKS)
    assert board.estimate("plain") == tg.criticise(data, plain, **QUICK).distance
    assert (board.tied, board.warnings) == (["plain"], ())


def test_a_model_that_fails_or_has_no_distance_gets_a_row():
    models = {"gone": "gone.npy", "ok": torch.randn(60, 3), "flat": torch.randn(60, 2)}
    models |= {"runs": tg.Runs([models["ok"], models["flat"]]), "score": tg.from_score(torch.neg)}
    board = tg.compare_models(torch.randn(60, 3), models, **RANKS)
    causes = {
        "gone": "no such file",
        "flat": "shape",
        "runs": "run 2: ",
        "score": "no distance, but score matching",
    }
    assert (board.best, [*board.errors]) == ("ok", [*causes])
    assert all(cause in board.errors[name] for name, cause in causes.items())
    assert board.to_pandas()["error"].notna().tolist() == [False, *[True] * 4]
    with pytest.raises(KeyError, match="not ranked"):
        board.gap("gone", "ok")
    with pytest.raises(TypeError, match="a dict from names"):
        tg.compare_models(torch.randn(60, 3), [models["ok"]])


def test_a_model_that_copies_is_pointed_out():
    data, train, fresh = torch.randn(3, 200, 8)
    board = tg.compare_models(data, {"copier": train, "fresh": fresh}, train=train, **QUICK)
    assert ([*board.alarms], "copier: It copies training rows" in str(board)) == (["copier"], True)


def test_any_run_that_copies_is_pointed_out():
    data, train, *fresh = torch.randn(4, 200, 8)
    runs = tg.Runs([fresh[0] + 1, train, fresh[1] + 2])
    board = tg.compare_models(data, {"recipe": runs}, train=train, **QUICK)
    assert re.fullmatch(r"Run 2: It copies [^:]*", board.alarms["recipe"])


def test_metrics_of_other_counts_are_doubted():
    data, *samples = torch.randn(3, 200, 3)
    with pytest.warns(UserWarning, match="different numbers of samples"):
        tg.compare_models(data, {"a": samples[0], "b": samples[1][:60]}, metrics=True, **RANKS)


def test_no_rows_are_asked_for_that_would_not_be_measured():
    draws = torch.randn(2, 999).double() / 10
    entries = tuple(
        Entry(name=k, scores={"distance": Score(tg.Estimate(d, d - 0.2, d + 0.2), d + draws[k])})
        for k, d in enumerate([1, 1.1])
    )
    few, many = (
        tg.Leaderboard(entries=entries, alpha=0.05, seed=0, n_rows=n, most_rows=24_576).reasons[1]
        for n in (100, 20_000)
    )
    assert ("would decide" in few, "over the 24,576 rows" in many) == (True, True)


def test_names_stay_text_in_every_form(tmp_path):
    name = "<i>$a_b$ & 5% | *c*"
    board = tg.compare_models(torch.randn(400, 3), shifted({name: 0, 7: 2}), metrics=True, **RANKS)
    for suffix in ("html", "json", "md", "tex"):
        board.save(tmp_path / f"a.{suffix}")
    page, saved, markdown, latex = (
        (tmp_path / f"a.{k}").read_text("utf-8") for k in ("html", "json", "md", "tex")
    )
    assert ("&lt;i&gt;$a_b$" in page, "<i>" in page, json.loads(saved)["tied"]) == (
        True,
        False,
        [name],
    )
    assert r"| **\<i\>\$a\_b\$ \& 5% \| \*c\*** | 1 |" in markdown
    assert r"\textbf{\textless{}i\textgreater{}\$a\_b\$ \& 5\% \textbar{} {*}c{*}} & 1 &" in latex
    assert "| 7 | 2 |" in markdown
    row = board.to_pandas().loc[7]
    assert row["frechet_infinity_low"] < 4 < row["frechet_infinity_high"]
    assert row["knn_coverage"] != row["coverage"]


def test_the_command_ranks_several_files(tmp_path):
    for name, rows in shifted({"real": 0, "far": 2, "near": 0}, 200).items():
        np.save(tmp_path / name, rows)
    files = [str(tmp_path / f"{name}.npy") for name in ("real", "far", "near", "gone")]
    flags = ["--rank-only", "--json", "--report", str(tmp_path / "table.md")]
    ran = CliRunner().invoke(app, ["compare", *files, *flags])
    assert (ran.exit_code, json.loads(ran.stdout)["best"]) == (0, "near.npy")
    assert "**near.npy**" in (tmp_path / "table.md").read_text("utf-8")
    assert CliRunner().invoke(app, ["compare", files[0], files[3], "--rank-only"]).exit_code == 2


def test_frechet_infinity_takes_out_the_bias():
    x, y = torch.randn(2, 400, 20).double()
    found = tg.standard_metrics(x, y + 0.1, intervals=True)
    a, b = x.T.cov().numpy(), y.T.cov().numpy()
    plain = (x - y - 0.1).mean(0).square().sum() + np.trace(a + b - 2 * linalg.sqrtm(a @ b).real)
    assert found["frechet"].value == pytest.approx(float(plain))
    assert found["frechet_infinity"].low < 20 * 0.1**2 < found["frechet_infinity"].high < plain


def test_a_metric_s_interval_is_as_wide_as_its_spread():
    def scores(**options):
        return tg.standard_metrics(torch.randn(200, 4), torch.randn(200, 4) + 0.5, **options)

    runs, intervals = [scores() for _ in range(100)], [scores(intervals=True) for _ in range(8)]
    for name in ("frechet", "kid", "recall"):
        width = np.mean([each[name].high - each[name].low for each in intervals])
        # Both spreads are known to 7%; halves vary a little more than twice as much.
        assert 0.75 < width / (2 * stats.t.ppf(0.975, 12) * np.std([r[name] for r in runs])) < 1.5
