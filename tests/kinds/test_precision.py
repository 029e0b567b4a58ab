"""Half precision on one side."""

import pandas as pd
import pytest
import torch

import torchgof as tg
from torchgof.kinds.prepare import prepare, prepare_beside


def aligned(real, samples):
    return [each.values.float() for each in prepare_beside(prepare(real), samples, "model")]


@pytest.mark.parametrize("dtype", [torch.bfloat16, torch.float16])
@pytest.mark.parametrize(
    "rows",
    [
        lambda: torch.randn(100, 3),
        lambda: torch.randn(100, 3) / 10 + 10,
        lambda: torch.randn(100, 3).round(decimals=1),
        lambda: torch.randint(256, (20, 1, 8, 8)) / 255,
    ],
)
def test_the_other_side_is_rounded_too(rows, dtype):
    x, y = rows(), rows()
    for pair in ((x, y.to(dtype)), (x.to(dtype), y), (x.double(), y.to(dtype).float().numpy())):
        for found, own in zip(aligned(*pair), (x, y), strict=True):
            assert torch.equal(found, own.to(dtype).float())


@pytest.mark.parametrize(
    "grid",
    [
        lambda: torch.randint(150, 200, (100,)),
        lambda: torch.randint(1990, 2020, (100,)),
        lambda: torch.randint(130, 250, (100,)) / 2,
        lambda: torch.randint(80, 256, (100,)) / 256,
    ],
)
def test_data_on_a_grid_do_not_excuse_unrounded_samples(grid):
    samples = grid() + 0.01 * torch.randn(100)
    assert torch.equal(aligned(grid(), samples)[1], samples)


def test_a_table_is_rounded_column_by_column_and_the_report_says_so():
    x, y = (pd.DataFrame(z.numpy(), columns=["a", "b"]) for z in torch.randn(2, 300, 2) + 50)
    samples = y.astype({"a": "float16"})
    assert aligned(x, samples)[0].numpy().tolist() == x.astype({"a": "float16"}).values.tolist()
    report = tg.criticise(x, samples, seed=0)
    assert "are in float16" in report.notes[0]
    assert report.scorecard["validity"].size.low == 0


@pytest.mark.parametrize(("shape", "kind"), [((3, 16, 16), "image"), ((20,), "series")])
def test_samples_that_would_overflow_are_still_far(shape, kind):
    data, samples = torch.rand(2, 40, *shape)
    with pytest.warns(UserWarning, match="diverged|rescale"):
        report = tg.criticise(data, 3e38 * samples, kind=kind, seed=0)
    assert report.verdict == "different"
    assert "collapsed" not in str(report)
    assert 1 < report.distance.low < report.distance.high < float("inf")


@pytest.mark.parametrize("form", [lambda z: z, lambda z: pd.DataFrame(z.float().numpy())])
def test_a_column_that_rounding_would_erase_keeps_its_detail(form):
    x, y = torch.randn(2, 300, 2) * 1.5 + torch.tensor([0, 2004])
    real = aligned(form(x), form(y.bfloat16()))[0]
    assert torch.equal(real, torch.stack([x[:, 0].bfloat16().float(), x[:, 1]], 1))
