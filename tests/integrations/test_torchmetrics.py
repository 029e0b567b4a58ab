import pytest
import torch
from torchmetrics import MetricCollection

import torchgof as tg
from torchgof.integrations.torchmetrics import Criticism

TEST = tg.MMDTest(n_resamples=99)


@pytest.mark.parametrize("reset_real", [True, False])
def test_batches_give_the_report_of_all_rows_and_real_ones_can_be_kept(reset_real):
    x, y = torch.randn(60, 2), torch.randn(80, 2) + 1
    metrics = MetricCollection(
        [Criticism(test=TEST, features=torch.tanh, reset_real_features=reset_real)]
    )
    for rows, real in [*((part, True) for part in x.split(25)), (y, False)]:
        metrics.update(rows, real=real)
    report = tg.criticise(x, y, test=TEST, features=torch.tanh, seed=0)
    expected = {name: getattr(report, name) for name in ("mmd2", "pvalue", "tv_lower_bound")}
    expected["distance"] = report.distance.value
    assert metrics.compute() == pytest.approx(expected)

    metrics.reset()
    metrics.update(y, real=False)
    if reset_real:
        with pytest.raises(ValueError, match="needs both sides"):
            metrics.compute()
    else:
        assert metrics.compute() == pytest.approx(expected)
