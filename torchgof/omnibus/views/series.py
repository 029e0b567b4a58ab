"""Rows whose values come in an order."""

from collections.abc import Iterator
from functools import partial

import torch
from torch import Tensor

from torchgof.findings.pictures import Curves
from torchgof.findings.subjects import Meaning, Scope, Sketch
from torchgof.omnibus.pool import Pool
from torchgof.omnibus.view import Output, Quantities, View

__all__ = ["Adjacent", "Lengths", "Sequences"]

_SHORTEST, _MOST_LAGS, _MOST_CHANNELS, _CLUSTER_LAGS = 12, 32, 6, 4

_LAGS = {
    f"the autocorrelation at lag {lag}": Meaning(
        f"repeat more after {lag} steps", f"repeat less after {lag} steps"
    )
    for lag in range(1, 1 + _MOST_LAGS)
} | {
    "the autocorrelation at lag 1": Meaning(
        "change more slowly", "change more quickly", Scope.CAUSE
    )
}
_VOLATILITY = Meaning("have more clustered volatility", "have less clustered volatility")
_STEPS = {
    "the autocorrelation of magnitudes": _VOLATILITY,
    "the autocorrelation of the steps' sizes": _VOLATILITY,
    "the autocorrelation of squares": _VOLATILITY,
    "the autocorrelation of steps": Meaning("are smoother", "are more jagged"),
    "the skewness of steps": Meaning("rise more abruptly", "fall more abruptly"),
    "the kurtosis of steps": Meaning("have more sudden jumps", "have fewer sudden jumps"),
    "the mean size of a step": Meaning("take larger steps", "take smaller steps"),
}


class Sequences(View):
    """The autocorrelation of a series, that of its squares, and the shape of its steps.

    Many channels are averaged.
    """

    name, aspect = "sequences", "dynamics"
    form = "series"

    def fit(self, pool: Pool) -> Iterator[Output]:
        meanings, sketches = dict[str, Meaning](), dict[str, Sketch]()
        for channel in ["", *(f" of channel {k}" for k in range(_MOST_CHANNELS))]:
            meanings |= {name + channel: each for name, each in (_LAGS | _STEPS).items()}
            names = [name + channel for name in _LAGS if name + channel in self._measured(pool)]
            draw = partial(
                Curves.of, ("lag", "autocorrelation"), [1.0 + k for k in range(len(names))]
            )
            sketches |= dict.fromkeys(names, (partial(self._stacked, names), draw))
        yield Quantities.of(self._measured, pool, meanings, sketches)

    def measure_rows(self, rows: Tensor, unit: float) -> dict[str, Tensor]:
        if rows.shape[2] < _SHORTEST:
            return {}
        levels, n_lags = _standardised(rows), min(_MOST_LAGS, rows.shape[2] // 3)
        steps = _standardised(levels.diff())
        values = [
            *_autocorrelation(levels, n_lags),
            *(
                _autocorrelation(_standardised(x.abs()), _CLUSTER_LAGS).mean(0)
                for x in (levels, steps)
            ),
            *(_autocorrelation(x, 1)[0] for x in (_standardised(levels.square()), steps)),
            *((steps**power).mean(2) for power in (3, 4)),
        ]
        # Rounded, or the last digits would order rows that are equal.
        values = [*(each.round(decimals=4) for each in values), rows.diff().abs().mean(2)]
        found = dict(zip([*[*_LAGS][:n_lags], *_STEPS], values, strict=True))
        if not 1 < rows.shape[1] <= _MOST_CHANNELS:
            return {name: each.mean(1) for name, each in found.items()}
        return {
            f"{name} of channel {k}": found[name][:, k]
            for k in range(rows.shape[1])
            for name in found
        }

    def _stacked(self, names: list[str], pool: Pool) -> Tensor:
        return torch.stack([self._measured(pool)[name] for name in names], 1)


class Adjacent(Sequences):
    """The same along a vector, with no word of time."""

    name, aspect = "adjacent", "relations"

    def fit(self, pool: Pool) -> Iterator[Output]:
        def measure(other: Pool) -> dict[str, Tensor]:
            return {f"{name} along a row": each for name, each in self._measured(other).items()}

        yield Quantities.of(measure, pool, dict.fromkeys(measure(pool), Meaning(scope=Scope.BROAD)))


class Lengths(View):
    """The length of ragged rows, which features that average over a row do not keep."""

    name, aspect = "lengths", "dynamics"
    form = "lengths"

    def fit(self, pool: Pool) -> Iterator[Output]:
        meaning = Meaning("are longer", "are shorter", Scope.CAUSE)
        yield Quantities.of(self._measured, pool, dict.fromkeys(self._measured(pool), meaning))

    def measure_rows(self, rows: Tensor, unit: float) -> dict[str, Tensor]:
        return {"the length of a row": rows[:, 0]}


def _standardised(series: Tensor) -> Tensor:
    """A series that is constant but for rounding becomes zero."""
    size = series.abs().amax(2, keepdim=True).clamp(min=torch.finfo(series.dtype).tiny)
    centred = (series - series.mean(2, keepdim=True)) / size
    spread = centred.square().mean(2, keepdim=True).sqrt()
    return torch.where(spread > 64 * torch.finfo(series.dtype).eps, centred / spread, 0).float()


def _autocorrelation(series: Tensor, n_lags: int) -> Tensor:
    """`(lags, n, channels)`."""
    sums = [torch.linalg.vecdot(series[..., k:], series[..., :-k]) for k in range(1, n_lags + 1)]
    return torch.stack(sums) / series.shape[2]
