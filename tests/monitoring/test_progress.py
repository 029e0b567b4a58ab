"""The distance over training, and what loggers get."""

import pytest
import torch
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from torch.utils.tensorboard import SummaryWriter

import torchgof as tg

QUICK = tg.OmnibusTest(n_resamples=39)


def test_best_and_improving_follow_the_distance_and_survive_a_restart():
    (data, noise), seen = torch.randn(2, 300, 3), []
    monitor = tg.Monitor(data, test=tg.MMDTest(n_resamples=39), patience=2)
    assert (monitor.best, monitor.improving) == (None, True)
    for step, shift in enumerate([30, 4, 2, 1, 0.99, 1.2]):
        monitor(noise + shift, step)
        seen.append(monitor.improving)
    assert (monitor.best, seen) == (4, [True] * 5 + [False])
    resumed = tg.Monitor(data, patience=2)
    resumed.load_state_dict(monitor.state_dict())
    assert (resumed.history, resumed.best, resumed.improving) == (monitor.history, 4, False)
    with pytest.warns(UserWarning, match="another ruler"):
        tg.Monitor(data, labels=torch.arange(300) % 2).load_state_dict(monitor.state_dict())


def test_a_function_gets_the_aspects_metrics_and_copies():
    (data, train), calls = torch.randn(2, 200, 8), []

    def writer(numbers, *, step):
        calls.append((step, numbers))

    report = tg.Monitor(data, test=QUICK, writer=writer, train=train, metrics=True)(train, 5)
    ((step, numbers),) = calls
    assert (step, numbers["gof/distance_high"]) == (5, report.distance.high)
    assert numbers["gof/coverage"] == report.scorecard["coverage"].size.value
    assert numbers["gof/knn_coverage"] == report.metrics["coverage"]
    assert numbers["gof/copying_rate"] > 0.9


def test_tensorboard_gets_findings_and_pictures(tmp_path):
    data, samples = torch.rand(2, 100, 1, 8, 8)
    with SummaryWriter(tmp_path) as writer:
        tg.Monitor(data, test=QUICK, writer=writer)(samples / 2, 1)
    events = EventAccumulator(str(tmp_path)).Reload()
    assert {"gof/samples", "gof/missing", "gof/finding_1"} <= set(events.Tags()["images"])
    assert (
        b"The samples" in events.Tensors("gof/findings/text_summary")[0].tensor_proto.string_val[0]
    )


def test_the_interval_of_mmd2_alone_has_the_level_of_the_monitor():
    data, samples = torch.randn(2, 200, 2)
    wide, narrow = (
        tg.Monitor(data, alpha=alpha).check_mmd2_only(samples + 1, 0).mmd2_interval
        for alpha in (0.01, 0.3)
    )
    assert wide[0] < narrow[0] < narrow[1] < wide[1]
