"""The combined statistic, and the choice of findings."""

import pytest
import torch

import torchgof as tg
from torchgof.findings.choice import Candidate, distinct_findings
from torchgof.findings.subjects import Quantity, Scope
from torchgof.omnibus.combination import Combination
from torchgof.omnibus.statistics import Statistic


def combination(values, weights):
    statistics = [Statistic("any", each) for each in values]
    return Combination(["view"] * len(values), statistics, weights, *[None] * 4)


def test_the_combined_statistic_is_the_weighted_sum_of_inverse_pvalues():
    values = torch.stack([torch.randperm(50) for _ in range(3)]).double()
    pvalues = (values[:, None, :] >= values[:, :, None]).double().mean(2)
    expected = torch.tensor([0.125, 0.25, 0.625]).double() @ (1 / pvalues)
    totals, has_a_top = combination(values, [1, 2, 5]).totals, (values == 49).any(0)
    torch.testing.assert_close(totals[~has_a_top], expected[~has_a_top])
    assert (totals[has_a_top] >= expected[has_a_top] / 1.5).all()


def test_the_level_is_exact_over_which_arrangement_is_called_the_data():
    values = torch.randn(1, 40).double() + torch.randn(6, 40).exp()
    pvalues = [combination(values.roll(-k, 1), [1, 1, 2, 3, 1, 9]).pvalue for k in range(40)]
    assert sorted(pvalues) == pytest.approx([k / 40 for k in range(1, 41)])


def test_a_result_s_pvalue_and_plot_come_from_its_combined_statistic():
    x, y = torch.randn(2, 100, 3)
    result = tg.OmnibusTest(n_resamples=199)(x, y + 0.15, seed=0)
    reached = int((result.combined_null >= result.combined_statistic).sum())
    assert (len(result.combined_null), result.pvalue) == (199, (1 + reached) / 200)
    (line,) = result.plot().axes[0].lines
    assert 10 ** line.get_xdata()[0] == pytest.approx(result.combined_statistic)


IS_SAMPLE = torch.arange(1000) % 2 == 1


def candidate(name, values, where=(), scope=Scope.PROPERTY):
    values = values.double()
    subject = Quantity(name, lambda _: values, where=where, scope=scope)
    features = ((values - values.mean()) / values.std())[None]

    def split(measure):
        return measure(None)[~IS_SAMPLE], measure(None)[IS_SAMPLE]

    return Candidate(name, "location", subject, 0.001, 10.0, features, IS_SAMPLE, split)


def chosen(*candidates):
    return {finding.view for finding in distinct_findings(candidates)[0]}


def shifted():
    return torch.randn(1000) + IS_SAMPLE


def test_an_echo_of_a_fault_is_dropped_and_a_second_fault_is_kept():
    first = shifted()
    cause = candidate("cause", first, ("a",), Scope.CAUSE)
    echo, second = candidate("echo", first + torch.randn(1000) / 4), candidate("second", shifted())
    assert chosen(echo, second, cause) == {"cause", "second"}


def test_a_wrong_column_explains_its_relations():
    column = candidate("column", shifted(), ("a",), Scope.CAUSE)
    relations = [candidate(b, shifted(), (a, b)) for a, b in ("ab", "cd")]
    assert chosen(column, *relations) == {"column", "d"}


def test_a_symptom_is_told_only_if_nothing_else_is():
    symptom = candidate("symptom", shifted() + 3 * IS_SAMPLE, scope=Scope.SYMPTOM)
    assert chosen(symptom) == {"symptom"}
    assert chosen(symptom, candidate("named", shifted())) == {"named"}
