"""The default test as a whole: its level, its result, its findings and its options."""

import json

import pandas as pd
import pytest
import torch

import torchgof as tg
from benchmarks.calibrate.studies import arguments_of
from torchgof.stat_tests.pvalues import evidence

QUICK = tg.OmnibusTest(n_resamples=199)


def test_the_level():
    """Over all cases, three standard errors are 0.2 ± 0.09. The mean p-value is finer still."""
    cases = ["normals(10)", "awkward_table(40, 55)", "sorted_classes(131)", "normals(25)"]
    test, pvalues = tg.OmnibusTest(n_resamples=19), []
    for seed in range(160):
        pvalues.append(test(*arguments_of(cases[seed % 4], seed), seed=seed).pvalue)
    pvalues = torch.tensor(pvalues, dtype=torch.float64)
    assert abs((pvalues <= 0.2).double().mean() - 0.2) < 3 * (0.2 * 0.8 / 160) ** 0.5
    assert abs(pvalues.mean() - 0.525) < 3 * (1 / 12 / 160) ** 0.5


def test_a_view_sees_the_same_pool_whichever_rows_are_called_real():
    seen = []

    class Spy(tg.views.RowView):
        name = "spy"

        def measure(self, rows):
            seen.append(rows[:, 0])
            return {"first": rows[:, 0]}

    rows = torch.arange(400.0)[:, None]
    tg.OmnibusTest(views=[Spy()], n_resamples=19)(rows[:200], rows[200:], seed=0)
    assert torch.equal(seen[0].sort().values, rows[:, 0])
    # The number of real rows among the first 200 is hypergeometric, with a deviation of 5.
    assert abs(int((seen[0][:200] < 200).sum()) - 100) < 20


def test_evidence_treats_all_arrangements_alike():
    values, order = torch.randn(5, 200).double().round(decimals=1), torch.randperm(200)
    tolerance = torch.full((5,), 1e-9).double()
    assert torch.equal(evidence(values[:, order], tolerance), evidence(values, tolerance)[:, order])


@pytest.mark.parametrize("n_bins", ["auto", None])
def test_the_statistic_is_the_mmd_of_its_kernel(n_bins):
    x, y = torch.randn(300, 3).double(), torch.randn(263, 3).double() + 0.4
    result = tg.OmnibusTest(n_bins=n_bins, n_resamples=199)(x, y, seed=0)
    assert result.statistic == pytest.approx(float(tg.mmd(x, y, result.kernel)), rel=1e-6)
    assert (result.pvalue, len(result.components), result.sizes) == (1 / 200, 20, (300, 263))


def test_one_wrong_column_gives_one_finding_with_its_direction_and_size():
    x, y = (pd.DataFrame(z.numpy(), columns=list("abcdef")) for z in torch.randn(2, 401, 6))
    y["d"] = y["d"] - 1
    result = QUICK(x, y[list("fedcba")], seed=0)
    (finding,) = result.findings
    assert (finding.where, finding.pvalue) == (("d",), 1 / 200)
    medians = f"median {y['d'].median():.3g} against {x['d'].median():.3g}"
    assert finding.text == f"Column 'd' is lower in the samples: {medians}."
    assert finding.text in str(result)
    assert json.loads(json.dumps(result.to_dict()))["findings"][0]["where"] == ["d"]


def test_two_faults_give_two_findings():
    x, y = torch.randn(2, 600, 8)
    y[:, 1] += 1
    y[:, 6] *= 2
    assert {finding.where for finding in QUICK(x, y, seed=0).findings} == {(1,), (6,)}


def test_there_are_no_findings_without_a_rejection():
    x = torch.randn(100, 3)
    result = QUICK(x, x.flip(0), seed=0)
    assert not result.reject
    assert result.findings == ()


def test_the_unit_of_a_column_changes_nothing_but_the_kernels():
    x, y = torch.randn(2, 200, 4).double()
    y[:, 2] += 0.25
    test = tg.OmnibusTest(views=tg.views.NAMES[1:], n_resamples=199)
    units = torch.tensor([2.0**20, 1, 2.0**-20, 4]).double()
    assert test(x * units, y * units, seed=0).pvalue == test(x, y, seed=0).pvalue


def test_dependent_rows_drop_some_views_with_a_note():
    x, y = (tg.Clusters(z, torch.arange(200) // 4) for z in torch.randn(2, 200, 3))
    result = QUICK(x, y, seed=0)
    assert "neighbours" in result.notes[0]
    assert "neighbours" not in result.views
    assert "columns" in result.views


@pytest.mark.parametrize(("shape", "kind"), [((10,), None), ((50,), None), ((40, 2), "series")])
def test_clusters_against_independent_rows_are_no_difference(shape, kind):
    def rejects():
        real, samples, ids = (
            torch.randn(120, *shape),
            torch.randn(600, *shape),
            torch.arange(600) // 5,
        )
        return QUICK(tg.Clusters(real[ids], ids), samples, kind=kind).reject

    assert sum(rejects() for _ in range(10)) <= 3  # at a rate of 0.05, more has a chance of 0.001


def test_views_that_do_not_suit_the_rows_fall_back_on_the_kernels():
    result = tg.OmnibusTest(views=["texture"])(torch.randn(50), torch.randn(50) + 3, seed=0)
    assert (result.views, result.reject) == (("kernels",), True)
    assert "None of the chosen views" in result.notes[0]


@pytest.mark.parametrize(
    ("views", "error", "message"),
    [
        ([], ValueError, "at least one view"),
        (["colours"], ValueError, "'colour'"),
        ([torch.tanh], TypeError, "RowView"),
    ],
)
def test_bad_views_are_refused(views, error, message):
    with pytest.raises(error, match=message):
        tg.OmnibusTest(views=views)


@pytest.mark.parametrize(
    ("result", "message"),
    [
        (lambda rows: rows.sum(1), "must return a dict"),
        (lambda rows: {"all": rows}, "one number for each"),
        (lambda rows: {"log": (rows[:, 0] * 0).log()}, "must be finite"),
    ],
)
def test_a_users_view_that_returns_the_wrong_thing_is_named(result, message):
    class Mine(tg.views.RowView):
        def measure(self, rows):
            return result(rows)

    with pytest.raises((TypeError, ValueError), match=f"Mine.measure.*{message}"):
        tg.OmnibusTest(views=[Mine()])(*torch.randn(2, 20, 2))
