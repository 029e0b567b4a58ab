"""Models that are right, slightly wrong or very wrong, with many more rows to give the truth."""

from typing import Any

import pandas as pd
import torch
from torch import Tensor

import torchgof as tg
from benchmarks.calibrate.faults.ladders import blurred
from benchmarks.calibrate.faults.sources import diamonds, fashion

__all__ = ["sized", "survey", "with_truth"]

_FRESH_ROWS = 8000


def with_truth(source: str, n: int, fault: float) -> tuple[Any, ...]:
    """`n` rows a side of `"gems"`, `"clothes"`, `"normals"` or `"chains"`. `fault` is 0 to 1."""
    x, y = sized(source, n, n, fault)
    fresh = sized(source.replace("chains", "normals"), _FRESH_ROWS, _FRESH_ROWS, fault)
    if source == "chains":
        x, y = (tg.Chains(each.view(4, -1, each.shape[1])) for each in (x, y))
    return x, y, {"fresh": fresh if fault else None}


def sized(source: str, n: int, m: int, fault: float) -> tuple[Tensor, Tensor]:
    """The same with `m` samples."""
    x, y = _drawn(source, n), _drawn(source, m)
    if source == "clothes":
        return x, y.lerp(blurred(y), fault) * (1 - fault / 5)
    y[:, 1] += fault * (1.4 if source == "gems" else 1)
    y[:, 0] = torch.where(torch.rand(m) < fault / 2, y[torch.randperm(m), 0], y[:, 0])
    return x, y


def survey(n: int, m: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A right model of a table with rare categories, missing values and a spike at zero."""

    def table(count: int) -> pd.DataFrame:
        z = torch.randn(7, count) + 0.7 * torch.randn(count)
        columns = {
            f"answer {k}": [f"no. {j:.0f}" for j in z[k].exp().clamp(max=24)] for k in (0, 1, 2)
        }
        known = z[3:5].masked_fill(torch.rand(2, count) < 0.6, torch.nan)
        numbers = {"age": known[0], "height": known[1], "gain": z[5].exp() * (z[6] > 1.5)}
        return pd.DataFrame(columns | {k: v.numpy() for k, v in numbers.items()})

    return table(n), table(m)


def _drawn(source: str, n: int) -> Tensor:
    if source == "gems":
        return diamonds()[torch.randint(len(diamonds()), (n,))]
    if source == "clothes":
        return torch.nn.functional.avg_pool2d(fashion()[0][torch.randint(10_000, (n,))], 2)
    noise = torch.randn(n, 5)
    for t in range(1, n if source == "chains" else 0):
        noise[t] = 0.7 * noise[t - 1] + 0.51**0.5 * noise[t]
    return noise + 0.5 * noise[:, :1]
