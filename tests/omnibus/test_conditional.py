"""Conditional models, with classes and with vectors."""

import json

import numpy as np
import pytest
import torch
from PIL import Image
from torch import nn
from torch.utils.data import TensorDataset
from typer.testing import CliRunner

import torchgof as tg
from benchmarks.calibrate.cases.conditional import posterior, uneven_classes
from tests.rates import assert_rate
from torchgof.cli import app
from torchgof.discrepancies.gram import Gram, kernel_layers
from torchgof.runtime.seeds import Seed
from torchgof.stat_tests.binning import paired_scheme
from torchgof.stat_tests.seeded_run import SeededRun

KERNELS, QUICK = tg.ConditionalMMDTest(n_resamples=399), tg.OmnibusTest(n_resamples=399)
LABELS = torch.arange(200) % 5


def of_classes(labels, centres=(0, 1, 2, 3, 4)):
    return 3 * torch.eye(5)[torch.tensor(centres)[labels]] + torch.randn(len(labels), 5)


def test_each_resample_is_the_definition_s_sum_with_signs():
    c, (y, z), kernel = (
        torch.randn(12, 1).double(),
        torch.randn(2, 12, 2).double(),
        tg.kernels.Gaussian(1.0),
    )
    points, run = (
        torch.cat([torch.cat([c, y], 1), torch.cat([c, z], 1)]),
        SeededRun(Seed(0), n_resamples=9),
    )
    scheme = paired_scheme(points, run)
    values, _ = scheme.statistics(
        Gram(points, kernel_layers([kernel]), run.plan, bins=scheme.bins).bin_sums()
    )
    h = (kernel(c) * (kernel(y) + kernel(z) - kernel(y, z) - kernel(z, y))).fill_diagonal_(0)
    signs = 2 * scheme.weights[scheme.bins.of_row[:12]]
    torch.testing.assert_close(values[0], (signs * (h @ signs)).sum(0) / (12 * 11))


@pytest.mark.parametrize(
    ("case", "level"), [("posterior(40)", "level"), ("uneven_classes()", "<= 0.05")]
)
def test_the_level_holds(case, level):
    assert_rate("ConditionalMMDTest(n_resamples=39)", case, level, 60)


def test_swapped_classes_alone_are_named_and_each_class_has_its_numbers(tmp_path):
    names = np.array(["a", "<b>", "c", "d", "e"])[LABELS]
    x, y = of_classes(LABELS), of_classes(LABELS, (0, 3, 2, 1, 4))
    report = tg.criticise(x, y, given=names, test=QUICK, seed=0)
    assert sorted(finding.where for finding in report.findings) == [("<b>",), ("d",)]
    assert "class 'd' look more like class '<b>'" in str(report)
    assert [label for label, each in report.by_class.items() if each.pvalue <= 0.05] == ["<b>", "d"]
    assert report.by_class["d"].counts == (40, 40)
    assert report.by_class["d"].mmd2 == pytest.approx(
        tg.mmd(x[3::5], y[3::5], report.kernel).item()
    )
    assert 0.15 < report.tv_lower_bound < 0.4
    assert {int(LABELS[row]) for row in report.missing} == {1, 3}
    assert json.loads(json.dumps(report.to_dict()))["by_class"][0]["label"] == "<b>"
    report.save(tmp_path / "page.html")
    assert "<th>&lt;b&gt;</th><td>40, 40</td>" in (tmp_path / "page.html").read_text("utf-8")


def test_a_fault_of_all_classes_is_one_finding():
    shifted = tg.from_conditional(lambda c: of_classes(c) + 2 * torch.eye(5)[0])
    assert [
        each.where for each in QUICK(of_classes(LABELS), shifted, given=LABELS, seed=0).findings
    ] == [(0,)]


def test_other_counts_are_no_fault_but_a_missing_class_is():
    x, y, keywords = uneven_classes()
    assert tg.criticise(x, y, test=KERNELS, seed=0, **keywords).mmd2_interval[0] == 0
    fewer = LABELS[LABELS != 2]
    (finding,) = KERNELS(
        of_classes(LABELS), of_classes(fewer), given=(LABELS, fewer), seed=0
    ).findings
    assert (finding.where, finding.text) == (
        (2,),
        "Class 2 has 40 rows in the data, but none in the samples.",
    )


def test_a_posterior_that_is_too_narrow_shows_only_given_its_conditions():
    x, y, keywords = posterior(300, 0.6)
    assert not tg.MMDAggTest()(x, y, seed=0).reject
    assert KERNELS(x, y, seed=0, **keywords).reject
    assert (
        "varies less"
        in tg.criticise(x, y, test=QUICK, n_samples=200, seed=0, **keywords).findings[0].text
    )


def test_labels_come_from_datasets_and_are_mentioned_when_unused():
    data, samples = (
        TensorDataset(of_classes(LABELS, c), LABELS) for c in ((0, 1, 2, 3, 4), (1, 0, 2, 3, 4))
    )
    assert tg.criticise(data, samples, given="labels", test=KERNELS, seed=0).test.reject
    assert not tg.criticise(
        data, tg.from_conditional(of_classes), given="labels", test=KERNELS, seed=0
    ).notes
    assert "given='labels'" in tg.criticise(data, samples, test=tg.MMDTest(), seed=0).notes[0]


def test_compare_takes_the_classes_from_subfolders(tmp_path):
    for side, levels in (("real", (40, 200)), ("fake", (200, 40))):
        for name, level in zip(("cat", "dog"), levels, strict=True):
            (folder := tmp_path / side / "all" / name).mkdir(parents=True)
            for k in range(10):
                Image.fromarray((level + torch.randint(30, (8, 8))).byte().numpy()).save(
                    folder / f"{k}.png"
                )
    arguments = ["compare", str(tmp_path / "real"), str(tmp_path / "fake"), "--by-class", "--json"]
    found = json.loads(CliRunner().invoke(app, [*arguments, "--seed", "0"]).stdout)
    assert sorted(finding["where"] for finding in found["findings"]) == [["cat"], ["dog"]]


class Generator(nn.Module):
    def __init__(self):
        super().__init__()
        self.register_buffer("centres", torch.arange(5))

    def forward(self, labels):
        return of_classes(labels, self.centres.tolist())


def test_a_monitor_and_checkpoints_take_given(tmp_path):
    data, net = of_classes(LABELS), Generator()
    monitor = tg.Monitor(
        data, given=LABELS, test=tg.ConditionalMMDTest(alpha=0.001), model=tg.from_conditional
    )
    for step in (1, 2):
        net.centres[:2] = net.centres[:2].flip(0)
        torch.save(net.state_dict(), tmp_path / f"{step}.pt")
        monitor(net, step)
    assert [check.verdict for check in monitor.history] == ["different", "inconclusive"]
    found = tg.evaluate_checkpoints(
        tmp_path, lambda: tg.from_conditional(Generator()), data, given=LABELS, test=KERNELS, seed=0
    )
    assert (found.best.name, found.rows[0].verdict) == ("2.pt", "different")
    assert found.rows[0].worse_pvalue < 0.05
    found.save(tmp_path / "page.html")


@pytest.mark.parametrize(
    ("model", "keywords", "problem"),
    [
        (torch.randn(200, 5), {"given": LABELS[:9]}, "each of the 200 rows of data; got 9"),
        (torch.randn(90, 5), {"given": LABELS}, "one sample for each of the 200 real rows"),
        (torch.randn(200, 5), {"given": (LABELS, LABELS + 5)}, "must share a class"),
        (torch.randn(200, 5), {"given": (torch.randn(200, 2),) * 2}, "takes a class for each row"),
        (torch.randn(200, 5), {"given": [None] * 200}, "row 0 has None"),
        (torch.randn(200, 5), {"given": "labels"}, "a dataset of .input, class."),
        (torch.randn(200, 5), {"given": LABELS, "test": tg.MMDTest()}, "would ignore it"),
        (torch.randn(200, 5), {"test": KERNELS}, "needs given="),
        (tg.from_sampler(torch.randn), {"given": LABELS}, "from_conditional"),
        (tg.from_conditional(of_classes), {}, "as given="),
    ],
)
def test_bad_conditions_name_their_cause(model, keywords, problem):
    with pytest.raises((ValueError, TypeError), match=problem):
        tg.criticise(of_classes(LABELS), model, **keywords)


def test_a_margin_is_refused_since_it_would_pass_swapped_classes():
    data = of_classes(LABELS)
    with pytest.raises(ValueError, match="ignores the conditions"):
        tg.criticise(data, data, given=LABELS, margin=0.5)
    with pytest.raises(ValueError, match="ignores the conditions"):
        tg.Monitor(data, given=LABELS, margin=0.5)


def test_conditions_that_cannot_be_tested_as_classes_do_not_pass_in_silence():
    (x, y), test = torch.randn(2, 30, 2), tg.OmnibusTest(views=["kernels"], n_resamples=39)
    with pytest.warns(UserWarning, match="pass their embeddings"):
        test(x, y, given=[f"prompt {k}" for k in range(30)])
    assert "taken as a quantity" in test(x, y, given=torch.arange(30) % 25).notes[0]
    with pytest.raises(ValueError, match="raise n_resamples to 40"):
        tg.ConditionalMMDTest(n_resamples=19)(x, y, given=LABELS[:30])
