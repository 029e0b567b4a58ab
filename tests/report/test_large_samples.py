"""Reports on samples above the size at which all pairs are compared, with that size lowered."""

import pytest
import torch

import torchgof as tg
from torchgof.discrepancies import gram
from torchgof.omnibus.stein import test as stein_test
from torchgof.report import default_test, large_samples
from torchgof.report.comparison import mmd_estimate
from torchgof.report.reference import Reference
from torchgof.runtime.seeds import Seed
from torchgof.stat_tests.seeded_run import SeededRun


@pytest.fixture(autouse=True)
def _lower_limits(monkeypatch):
    for module in (large_samples, default_test, gram, stein_test):
        monkeypatch.setattr(module, "QUADRATIC_ROWS", 300)
    monkeypatch.setattr(large_samples, "_GROUP_ROWS", 100)


def sorted_data():
    return torch.cat([torch.randn(400), torch.randn(100) + 8])


@pytest.mark.parametrize("m", [30, 700])
def test_every_row_is_tested_and_ranked_and_the_report_says_how(m, tmp_path):
    report = tg.criticise(sorted_data(), torch.randn(m), seed=0)
    assert (report.test.method, report.test.sizes) == ("omnibus", (500, m))
    assert min(report.missing[:30]) >= 400
    report.save(tmp_path / "report.html")
    for text in (str(report), report.to_dict()["notes"][0], (tmp_path / "report.html").read_text()):
        assert f"ran on all {500 + m:,}" in text


def test_groups_estimate_the_full_mmd_without_bias():
    gaps = []
    for seed in range(30):
        x, y = torch.cat([sorted_data(), sorted_data()]), torch.randn(700).sort().values
        data = Reference.of(x)
        estimate = mmd_estimate(data, y, SeededRun(Seed(seed))).mmd2
        gaps.append(estimate - tg.mmd(x, y, data.kernel).item())
    gaps = torch.tensor(gaps)
    assert gaps.std() > 1e-5, "the groups leave pairs out"
    assert gaps.mean().abs() < 4 * gaps.std() / 30**0.5


def test_a_density_keeps_its_narrow_kernels():
    report = tg.criticise(sorted_data(), tg.from_score(torch.neg), seed=0)
    assert (report.test.method, report.verdict) == ("omnibus KSD", "different")
    assert len(report.test.components) == 11
    assert min(report.missing[:30]) >= 400


def test_an_equivalence_test_takes_all_rows():
    report = tg.criticise(torch.randn(400), torch.randn(200), margin=0.5, seed=0)
    assert (report.verdict, report.equivalence.sizes) == ("equivalent", (400, 200))


def test_a_fine_fault_is_not_lost_in_a_large_sample():
    angles = (
        (torch.randint(8, (2, 1500)) + torch.tensor([[0], [1]]) * torch.rand(1500)) * torch.pi / 4
    )
    x, y = torch.stack([angles.cos(), angles.sin()], -1) + 0.02 * torch.randn(2, 1500, 2)
    assert tg.criticise(x, y, test=tg.OmnibusTest(views=["kernels"]), seed=0).test.reject


@pytest.mark.parametrize(
    "test",
    [tg.MMDTest(n_resamples=19), tg.OmnibusTest(views=["kernels"], n_resamples=19, n_bins=None)],
)
def test_a_chosen_quadratic_test_runs_after_a_warning(test):
    with pytest.warns(UserWarning, match="quadratic time"):
        report = tg.criticise(*torch.randn(2, 1600), test=test, seed=0)
    assert report.test.method == test.name


def test_a_composite_report_is_on_the_fit():
    test = tg.CompositeMMDTest(estimator="mle", bootstrap="wild")
    report = tg.criticise(50 + torch.randn(100), tg.models.Normal(), test=test, seed=0)
    assert report.test.model.loc.item() == pytest.approx(50, abs=0.4)
    assert abs(report.mmd2) < 0.05
