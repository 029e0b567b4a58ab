"""The rules that real values keep."""

import numpy as np
import pandas as pd
import pytest

import torchgof as tg
from torchgof.io.frames import Column
from torchgof.scorecard.validity import _are_plain, _rules


@pytest.mark.parametrize("n", [5, 20, 300])
def test_a_plain_column_breaks_no_rule(n):
    draw = np.random.default_rng(0)
    normal = draw.normal(size=(200, 2 * n))
    forms = normal, normal**5, np.exp(normal), -np.exp(normal), normal.round(2), normal * 0 + 1 / 3
    columns = np.concatenate(forms).astype(np.float32)
    columns[::3, n:] += draw.normal(size=(400, 1)).astype(np.float32)
    are_plain = _are_plain(columns[:, :n], columns[:, n:])
    for values in columns[are_plain]:
        rules = _rules(Column("", "number", values.astype(float)), np.arange(n))
        assert not any(each.rows.any() for each in rules)
    assert are_plain.any() == (n >= 20)


def test_what_one_cluster_alone_has_is_no_rule():
    draw, group = np.random.default_rng(0), np.arange(1000) // 5

    def table(n):
        words = [f"w{k}" for k in draw.zipf(2, n)]
        return pd.DataFrame(draw.normal(size=(n, 10))).assign(word=words)

    real, samples = tg.Clusters(table(200).iloc[group], group), table(1000)
    right, wrong = (
        tg.compare_models(real, {"a": each}, rank_only=True).scorecards["a"]["validity"]
        for each in (samples, samples.replace("w1", "new"))
    )
    assert (right.size.low, right.pvalue > 0.05) == (0, True)
    assert wrong.parts["word",].size.low > 0.4
