"""Large images are compared at a smaller size, and what cannot fit is refused."""

import subprocess
import sys

import pytest
import torch
from torch.nn.functional import avg_pool2d, interpolate

import torchgof as tg
from torchgof.kinds import image
from torchgof.report import comparison

QUICK = tg.OmnibusTest(n_resamples=199)


def scenes(n):
    return interpolate(torch.rand(n, 1, 6, 6), (128, 120), mode="bilinear") * 0.8 + 0.1


@pytest.mark.parametrize("channels_last", [False, True])
def test_texture_sees_what_the_reduced_images_lose(channels_last):
    checkers = (torch.arange(128)[:, None] + torch.arange(120)) % 2 - 0.5
    x, y = (each.expand(-1, 3, -1, -1) for each in (scenes(60), scenes(60) + 0.04 * checkers))
    stored = (each.movedim(1, -1) if channels_last else each for each in (x, y))
    report = tg.criticise(*stored, test=QUICK, seed=0)
    assert report.findings[0].aspect == "texture"
    assert any("reduced to 64 × 60" in each for each in report.notes)
    expected = tg.mmd(avg_pool2d(x, 2), avg_pool2d(y, 2), report.kernel)
    assert report.mmd2 == pytest.approx(float(expected), abs=1e-5)


@pytest.fixture
def small_limit(monkeypatch):
    monkeypatch.setattr(image, "_LARGEST_SIDE", 16)
    monkeypatch.setattr(image, "_REDUCED_SIDE", 10)


@pytest.mark.usefixtures("small_limit")
def test_a_margin_the_metrics_and_a_chosen_test_see_every_pixel():
    checkers = (torch.arange(20)[:, None] + torch.arange(20)) % 2 - 0.5
    x, y = torch.rand(2, 40, 1, 20, 20)
    y, test = y + 0.6 * checkers, tg.MMDTest(n_resamples=199)
    report = tg.criticise(x, y, test=test, margin=0.4, seed=0)
    assert (report.verdict, report.test.statistic) == ("different", test(x, y, seed=0).statistic)
    assert report.mmd2 == pytest.approx(float(tg.mmd(x, y, report.kernel)), abs=1e-5)
    rows = x.flatten(1), y.flatten(1)
    assert tg.standard_metrics(x, y)["kid"] == pytest.approx(
        tg.standard_metrics(*rows, kind="vector")["kid"]
    )


@pytest.mark.usefixtures("small_limit")
@pytest.mark.parametrize("margin", [None, 0.4])
def test_a_monitor_has_one_scale_of_mmd2(margin):
    x, y = torch.rand(2, 40, 1, 20, 20)
    monitor = tg.Monitor(x, test=QUICK, margin=margin, seed=0)
    monitor.check(y + 0.1, 0)
    assert monitor.check_mmd2_only(y + 0.1, 1).mmd2 == pytest.approx(monitor.report.mmd2)
    assert monitor.state_dict()["bandwidth"] == pytest.approx(
        float(monitor.report.kernel.bandwidth)
    )


@pytest.mark.usefixtures("small_limit")
def test_only_what_reduces_images_says_so():
    x, y = torch.randn(2, 24, 1, 20, 20)
    assert "reduced to 10 × 10" in QUICK(x, y, seed=0).notes[0]
    report = tg.criticise(x, tg.from_score(torch.neg), test=tg.KSDTest(), kind="image", seed=0)
    assert not any("reduced" in each for each in report.notes)


def test_large_clips_are_reduced_frame_by_frame():
    x, y = (scenes(48).view(24, 2, 1, 128, 120) * gain for gain in (1, 0.5))
    report = tg.criticise(x, y, test=QUICK, seed=0)
    small = (avg_pool2d(each[:, :, 0], 2) for each in (x, y))
    assert report.mmd2 == pytest.approx(float(tg.mmd(*small, report.kernel)), abs=1e-5)
    assert report.scorecard["colour"].size.low > 1


@pytest.mark.parametrize("margin", [None, 0.5])
def test_wide_rows_get_mmd2_from_groups_unless_there_is_a_margin(monkeypatch, margin):
    monkeypatch.setattr(comparison, "_WIDEST", 4)
    monkeypatch.setattr(comparison, "_GROUP", 400)
    x, y = torch.randn(1000, 5), torch.randn(1000, 5) + 0.3
    report = tg.criticise(x, y, test=QUICK, margin=margin, seed=0)
    exact, (low, high) = float(tg.mmd(x, y, report.kernel)), report.mmd2_interval
    assert 0 < low < exact < high
    is_exact = report.mmd2 == pytest.approx(exact, rel=1e-4)
    assert is_exact == all("random groups" not in each for each in report.notes) == bool(margin)


@pytest.mark.skipif(sys.platform != "linux", reason="reads Linux's record of the memory in use")
def test_rows_that_cannot_fit_under_a_cap_are_refused_before_any_test():
    code = """if True:
        import resource, torch, torchgof as tg
        x, y = torch.rand(2, 100, 250_000)
        tg.OmnibusTest.run_test = None
        used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_AS, (used + 500 * 10**6, -1))
        tg.criticise(x, y, kind="vector")
    """
    error = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stderr
    last = error.splitlines()[-1]
    assert "100 and 100 rows of 250,000 numbers" in last
    assert all(name in last for name in ("n_samples", "features"))


def test_running_out_of_memory_later_gets_the_same_advice(monkeypatch):
    monkeypatch.setattr(comparison.Comparison, "mmd", lambda *_, **__: torch.empty(2**50))
    with pytest.raises(MemoryError, match=r"n_samples .* features"):
        tg.criticise(*torch.randn(2, 30, 2))
