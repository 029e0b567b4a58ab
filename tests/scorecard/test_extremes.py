"""Models that are wrong in the bluntest ways."""

import math

import pandas as pd
import pytest
import torch

import torchgof as tg

QUICK = tg.OmnibusTest(n_resamples=39)
CLASSES = torch.arange(300) % 3
LINE = torch.tensor([[0.0, 0], [8, 8], [16, 16]])
TRIANGLE = torch.tensor([[0.0, 0], [8, 0], [4, 7]])


def normal(*shape, seed=0):
    return torch.randn(*shape, generator=torch.Generator().manual_seed(seed))


def sentences(real, samples, **options):
    report = tg.criticise(real, samples, test=QUICK, seed=0, **options)
    return " ".join(each.text for each in report.findings)


@pytest.mark.parametrize("centres", [LINE, TRIANGLE])
def test_a_lost_class_that_moves_the_mean_has_no_share(centres):
    real, samples = normal(300, 2) + centres[CLASSES], normal(300, 2, seed=1) + centres[CLASSES % 2]
    report = tg.criticise(real, samples, labels=CLASSES, test=QUICK, seed=0)
    assert report.scorecard["coverage"].parts[2,].samples < 0.02
    assert any(f.aspect == "coverage" and f.where == (2,) for f in report.findings)


def test_matching_the_columns_does_not_hide_a_thin_class():
    labels, fewer = (torch.randperm(800) % 10 < k for k in (3, 1))
    real, samples = (
        torch.randn(800, 4) + 5 * torch.eye(4)[0] * y[:, None] for y in (labels, fewer)
    )
    report = tg.criticise(real, samples, labels=labels.long(), test=QUICK)
    assert report.scorecard["coverage"].parts[1,].samples == pytest.approx(0.1, abs=0.02)
    assert any(f.aspect == "coverage" and f.where == (1,) for f in report.findings)


@pytest.mark.parametrize("repeats", [1, 5])
def test_the_shares_of_overlapping_classes_are_right(repeats):
    def rows(n):
        labels = (torch.rand(n) < 0.3).long()
        return torch.randn(n, 16) + 1.5 * labels[:, None] * (torch.arange(16) == 0), labels

    def is_blamed():
        (real, labels), group = rows(300 // repeats), torch.arange(300) // repeats
        data = tg.Clusters(real[group], group) if repeats > 1 else real
        board = tg.compare_models(data, {"a": rows(300)[0]}, labels=labels[group], rank_only=True)
        return board.scorecards["a"]["coverage"].parts[1,].size.low > 0

    assert sum(is_blamed() for _ in range(12)) <= 3  # at a rate of 0.05, more has a chance of 0.002


@pytest.mark.parametrize("seed", range(4))
def test_a_diverged_model_comes_last(seed):
    real, samples = normal(2, 100, 2, seed=seed)
    board = tg.compare_models(real, {"wild": samples * 1e30, "tame": samples}, rank_only=True)
    assert board.best == "tame"
    assert all(map(math.isfinite, vars(board.estimate("wild")).values()))


def test_modes_are_found_when_float64_is_the_default():
    real, samples = normal(300, 2) + LINE[CLASSES], normal(300, 2, seed=1) + LINE[CLASSES % 2]
    torch.set_default_dtype(torch.float64)
    try:
        report = tg.criticise(real.double(), samples.double(), test=QUICK, seed=0)
    finally:
        torch.set_default_dtype(torch.float32)
    assert any(each.aspect == "coverage" for each in report.findings)


@pytest.mark.parametrize("factor", [20, 1000])
def test_far_too_wide_samples_have_not_collapsed(factor):
    assert "near-copies" not in sentences(normal(100, 2), normal(100, 2, seed=1) * factor)


def test_a_constant_column_has_one_possible_value():
    real, samples = normal(2, 150, 3)
    real[:, 1] = 5.5
    assert "is other than 5.5 in the samples" in sentences(
        real, samples + torch.tensor([0, 5.5, 0])
    )


def test_the_mean_of_dates_names_its_unit():
    days = [pd.to_datetime(k, unit="D") for k in (normal(2, 80) * 30 + 18000).round().numpy()]
    real, samples = (pd.DataFrame({"day": k, "x": normal(80).numpy()}) for k in days)
    part = tg.criticise(real, samples, test=QUICK, seed=0).scorecard["columns"].parts["day",]
    assert "days since 1970" in part.quantity


def test_a_leaderboard_warns_of_a_class_without_samples():
    real, samples = normal(300, 2) + LINE[CLASSES], normal(300, 2, seed=1) + LINE[CLASSES % 2]
    with pytest.warns(UserWarning, match="No sample is of class '2'"):
        board = tg.compare_models(
            real, {"a": samples}, given=(CLASSES, CLASSES % 2), rank_only=True
        )
    assert any("class '2'" in each for each in board.warnings)


def test_more_rows_are_not_promised_to_part_equal_samples():
    real, samples = normal(2, 100, 2)
    board = tg.compare_models(real, {"a": samples, "b": samples}, rank_only=True)
    assert "would decide" not in board.reasons["b"]


def test_huge_estimates_stay_short():
    assert str(tg.Estimate(2e30, 1e30, 3e30)) == "2e+30 (1e+30 to 3e+30)"


def test_round_amounts_that_are_lost_are_told_beside_a_narrow_spread():
    real, samples = normal(2, 600, 4)
    samples[:, 1:] *= 0.8
    real[:, 0], samples[:, 0] = (real[:, 0] * 4).round() * 50 + 1, (samples[:, 0] * 200).round()
    report = tg.criticise(
        *(pd.DataFrame(k.numpy(), columns=[*"abcd"]) for k in (real, samples)), seed=0
    )
    assert any(each.where == ("a",) for each in report.findings)
