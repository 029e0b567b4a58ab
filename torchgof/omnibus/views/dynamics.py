"""How series move: each channel by itself, channels together, and what nobody has listed."""

import functools
import math
from collections.abc import Iterator
from itertools import combinations, permutations

import torch
from torch import Tensor
from torch.nn.functional import conv1d, pad

from torchgof.findings.subjects import Meaning, Scope
from torchgof.findings.wording import number
from torchgof.kinds.encoding import Coordinate
from torchgof.omnibus.pool import Pool
from torchgof.omnibus.view import Basis, Means, Output, View
from torchgof.omnibus.views.channels import Entry, OfSeries, known_values, of_channel, standardised
from torchgof.runtime.precision import send
from torchgof.runtime.seeds import Seed

__all__ = ["Convolutions", "Lags", "Sequences", "Together"]

_MOST_LAGS, _FEW_CHANNELS, _CLUSTER_LAGS = 60, 8, 4
_PERIODS = [2 ** (1 + k / 2) for k in range(17)]
_MOST_CROSS_LAGS, _CROSS_ENTRIES, _MOST_LAGGED, _MOST_PAIRED = 24, 400, 32, 64
_DILATIONS, _FILTERS, _TAPS, _MOST_FILTERED = (1, 2, 4, 8, 16), 12, 7, 8192

_VOLATILITY = Meaning(
    "have more clustered volatility", "have less clustered volatility", Scope.CAUSE
)
_ABRUPT = Meaning(
    "rise more abruptly, or fall less so", "fall more abruptly, or rise less so", Scope.CAUSE
)
_STEPS = {
    "the autocorrelation of magnitudes": _VOLATILITY._replace(scope=Scope.PROPERTY),
    "the autocorrelation of the steps' sizes": _VOLATILITY,
    "the autocorrelation of steps": Meaning("are smoother", "are more jagged", Scope.CAUSE),
    "the skewness of steps": _ABRUPT,
    "the kurtosis of steps": Meaning(
        "have more sudden jumps", "have fewer sudden jumps", Scope.CAUSE
    ),
    **{f"the skewness of changes over {k} steps": _ABRUPT for k in (4, 8)},
    "the lead of rises on large steps": Meaning(scope=Scope.PROPERTY),
    "the correlation with time": Meaning("trend upwards more", "trend downwards more", Scope.CAUSE),
    "the trend in the steps' sizes": Meaning(
        "grow wilder over time", "calm down over time", Scope.CAUSE
    ),
    "the share of tiny steps": Meaning("stay still more often", "stay still less often"),
    "the share of steps without change": Meaning(
        "repeat a value more often", "repeat a value less often", Scope.SYMPTOM
    ),
    "the mean size of a step": Meaning("take larger steps", "take smaller steps"),
}


class Sequences(OfSeries):
    """Each channel's autocorrelation and spectrum, bursts, trends, and the direction of time."""

    name, aspect = "sequences", "dynamics"
    weight = 5.0

    def entries(self, pool: Pool, channels: list[Coordinate], length: float) -> Iterator[Entry]:
        share = min(1.0, _FEW_CHANNELS / len(channels))
        lags = range(1, 1 + max(1, int(min(length // 3, share * _MOST_LAGS))))
        bands = [k for k, period in enumerate(_PERIODS[1:]) if period <= length and share > 0.25]
        for k, channel in ((k, each) for k, each in enumerate(channels) if not each.state):
            labels = "lag", "autocorrelation"
            sketch = self.curves("lags", labels, [*map(float, lags)], k, slice(len(lags)))
            for lag in lags:
                meaning = Meaning(
                    f"repeat more after {lag} steps", f"repeat less after {lag} steps"
                )
                if lag == 1:
                    meaning = Meaning("change more slowly", "change more quickly", Scope.CAUSE)
                name = of_channel(f"the autocorrelation at lag {lag}", channel)
                yield Entry(name, "lags", (k, lag - 1), channel.where, meaning, sketch)
            labels, cycles = (
                ("cycles per step", "power, in decibels"),
                [1 / _PERIODS[b] for b in bands],
            )
            sketch = self.curves("bands", labels, cycles, k, slice(len(bands)))
            for band in bands:
                periods = " to ".join(number(each, 2) for each in _PERIODS[band : band + 2])
                name = (
                    of_channel("the power in decibels", channel) + f" at periods of {periods} steps"
                )
                yield Entry(name, "bands", (k, band), channel.where, Meaning(), sketch)
            for name, meaning in _STEPS.items():
                yield Entry(of_channel(name, channel), name, (k,), channel.where, meaning)

    def measure(self, values: Tensor) -> dict[str, Tensor]:
        values = pad(values, (0, max(0, 2 - values.shape[2])), value=math.nan)
        levels, changes = standardised(values), values.diff()
        steps, times = (
            standardised(changes),
            standardised(0 * values + torch.arange(values.shape[2], device=values.device)),
        )
        sizes, usual = standardised(steps.abs()), changes.abs().nanmean(2)
        strides = (standardised(levels[..., k:] - levels[..., :-k]) for k in (4, 8))
        named = (
            *(
                _autocorrelation(x, _CLUSTER_LAGS).mean(2)
                for x in (standardised(levels.abs()), sizes)
            ),
            _autocorrelation(steps, 1)[..., 0],
            *((steps**power).nanmean(2) for power in (3, 4)),
            *((each**3).nanmean(2) for each in strides),
            (steps[..., :-1] * sizes[..., 1:] - sizes[..., :-1] * steps[..., 1:]).nanmean(2),
            (levels * times).nanmean(2),
            (sizes * times[..., 1:]).nanmean(2),
            *(
                ((changes.abs() <= k * usual[..., None]) + 0 * changes).nanmean(2)
                for k in (0.15, 0)
            ),
            usual,
        )
        # A taper keeps slow waves from leaking into the fast bands.
        tapered = (
            levels * (times * (math.pi / 2 / math.sqrt(3))).clamp(-math.pi / 2, math.pi / 2).cos()
        )
        sums = _autocorrelation(tapered, values.shape[2] - 1)
        lags = torch.arange(1, values.shape[2], device=values.device).to(sums)[:, None]
        cycles = 1 / sums.new_tensor(_PERIODS)
        below = 2 * (cycles + sums @ ((2 * math.pi * cycles * lags).sin() / (math.pi * lags)))
        bands = 10 * (-below.diff()).clamp(min=1e-8).log10()
        return dict(zip(_STEPS, named, strict=True)) | {
            "lags": _autocorrelation(levels, _MOST_LAGS),
            "bands": bands,
        }


class Together(OfSeries):
    """The correlation over time of each pair of channels."""

    name, aspect = "together", "relations"
    weight = 1.0

    def entries(self, pool: Pool, channels: list[Coordinate], length: float) -> Iterator[Entry]:
        for (i, a), (j, b) in combinations(enumerate(channels[:_MOST_PAIRED]), 2):
            if a.where != b.where and "rare" not in (a.role, b.role):
                name = f"the correlation of {_label(a)} with {_label(b)}"
                yield Entry(name, "levels", (i, j), a.where + b.where, Meaning(scope=Scope.CAUSE))

    def measure(self, values: Tensor) -> dict[str, Tensor]:
        return {"levels": _cross_correlation(standardised(values[:, :_MOST_PAIRED]), 0)}


class Lags(OfSeries):
    """How one channel follows another, some steps later: in their values, and in their changes."""

    name, aspect = "lags", "dynamics"

    def entries(self, pool: Pool, channels: list[Coordinate], length: float) -> Iterator[Entry]:
        count = min(self._measured(pool)["changes"].shape[3], 1 + int(length // 3))
        for (i, a), (j, b) in permutations(enumerate(channels[:_MOST_LAGGED]), 2):
            if a.where == b.where or "rare" in (a.role, b.role):
                continue
            for key, first, second in (
                ("levels", "", ""),
                ("changes", "the changes in ", "those in "),
            ):
                sketch = self.curves(
                    key, ("lag", "correlation"), [*map(float, range(count))], i, j, slice(count)
                )
                for lag in range(key == "levels" or i > j, count):
                    later = f" at a lag of {lag} step{'s' * (lag > 1)}" * (lag > 0)
                    name = f"the correlation of {first}{_label(a)} with {second}{_label(b)}{later}"
                    yield Entry(
                        name,
                        key,
                        (i, j, lag),
                        a.where + b.where,
                        Meaning(scope=Scope.CAUSE),
                        sketch,
                    )

    def measure(self, values: Tensor) -> dict[str, Tensor]:
        values = values[:, :_MOST_LAGGED]
        lags = range(
            1
            + (values.shape[1] > 1)
            * max(1, min(_MOST_CROSS_LAGS, _CROSS_ENTRIES // values.shape[1] ** 2))
        )
        forms = {"levels": standardised(values), "changes": standardised(values.diff())}
        return {
            k: torch.stack([_cross_correlation(z, lag) for lag in lags], 3)
            for k, z in forms.items()
        }


class Convolutions(View):
    """The energy, skewness and sparsity of the outputs of fixed random filters.

    It sees shapes that no other view names, as in ROCKET (Dempster, Petitjean and Webb 2020).
    """

    name, aspect = "convolutions", "dynamics"
    form, weight = "series", 3.0

    def fit(self, pool: Pool) -> Iterator[Output]:
        own = self._measured(pool)["outputs"]
        mean, spread = own.mean(0), own.std(0).clamp(min=1e-4)

        def source(other: Pool) -> Tensor:
            return ((self._measured(other)["outputs"] - mean) / spread).clamp(-5, 5)

        yield Means(own.shape[1], source)
        if not pool.has_dependent_rows:
            yield Basis(own.shape[1], source)

    def measure_rows(self, rows: Tensor, unit: float) -> dict[str, Tensor]:
        levels = standardised(known_values(rows[..., :_MOST_FILTERED])).float()
        is_known, found = levels.isfinite().any(1, keepdim=True), []
        for dilation, weights in zip(
            _DILATIONS, send(_filters(rows.shape[1]), rows.device), strict=True
        ):
            # Only outputs that saw no padding count.
            margin = (0, dilation * (_TAPS - 1))
            outputs = conv1d(pad(levels.nan_to_num(0), margin), weights, dilation=dilation)
            inside = pad(is_known, margin)[..., margin[1] :].float()
            count = inside.sum(2).clamp(min=1)
            squares = outputs.mul_(inside).square()
            power = squares.sum(2) / count + 1e-8
            skewness = torch.linalg.vecdot(squares, outputs) / count / power**1.5
            found += [power.log(), skewness.asinh(), outputs.abs_().sum(2) / count / power.sqrt()]
        return {"outputs": torch.cat(found, 1).round(decimals=3)}


@functools.cache
def _filters(channels: int) -> Tensor:
    """`(dilations, filters, channels, taps)`. Each has a channel or two; half ignore trends."""
    generator, shape = (
        Seed(0).child("filters").generator(),
        (len(_DILATIONS), _FILTERS * min(channels, 3), channels),
    )
    weights = torch.randn(*shape, _TAPS, generator=generator, device="cpu")
    weights[:, ::2] = pad(weights[:, ::2, :, 2:], (2, 2)).diff(2)
    order = torch.rand(shape, generator=generator, device="cpu").argsort(2)
    is_used = order <= (torch.arange(shape[1], device="cpu") % 3 == 2)[:, None]
    return (weights - weights.mean(3, keepdim=True)) * is_used[..., None]


def _autocorrelation(z: Tensor, count: int) -> Tensor:
    """`(n, channels, count)`, from lag 1."""
    size = 2 ** math.ceil(math.log2(z.shape[2] + count + 1))
    sums = torch.fft.irfft(torch.fft.rfft(z.nan_to_num(0), size).abs().square(), size)
    return (sums[..., 1 : count + 1] / sums[..., :1]).nan_to_num(0, 0, 0).round(decimals=10)


def _cross_correlation(z: Tensor, lag: int) -> Tensor:
    """`(n, channels, channels)`: of the first with the second, `lag` steps later."""
    counts, z = z.isfinite().sum(2, keepdim=True).to(z).sqrt(), z.nan_to_num(0)
    return z[..., : max(0, z.shape[2] - lag)] @ z[..., lag:].mT / (counts * counts.mT)


def _label(channel: Coordinate) -> str:
    return f"{channel.name} being {channel.state}" if channel.state else channel.name
