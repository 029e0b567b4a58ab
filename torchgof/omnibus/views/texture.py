"""The fine structure of images."""

import functools
import math
from collections.abc import Iterator

import torch
from torch import Tensor

from torchgof.findings.pictures import Curves
from torchgof.findings.subjects import Meaning, Scope, Sketch
from torchgof.omnibus.pool import Pool
from torchgof.omnibus.view import Output, Quantities, View
from torchgof.runtime.order_statistics import medians, sorted_rows
from torchgof.runtime.precision import send

__all__ = ["STEP", "Texture", "quantiles"]

STEP = 1 / 255
"""Differences below one level of an 8-bit image are not seen, so they are drowned out."""
_RINGS, _MOST_VALUES = 8, 4096

_PATTERNS = {
    "a checkerboard pattern": Scope.CAUSE,
    "horizontal stripes": Scope.PROPERTY,
    "vertical stripes": Scope.PROPERTY,
}
_MEANINGS = {
    "the share of fine detail": Meaning(
        "have more fine detail", "are blurry, with less fine detail", Scope.CAUSE
    ),
    "the steepness of the edges": Meaning(
        "have harder edges", "are blurry, with softer edges", Scope.CAUSE
    ),
    "the grain of the smooth parts": Meaning("are noisier", "are smoother, with less grain"),
    "the share of flat pixels": Meaning(
        "have more flat areas", "have noise or haze where the real images are flat", Scope.SYMPTOM
    ),
    **{
        f"the strength of {pattern}": Meaning(f"show {pattern}", f"show less of {pattern}", scope)
        for pattern, scope in _PATTERNS.items()
    },
    **{
        f"the amplitude of {pattern} in a fixed place": Meaning(
            f"differ by {pattern}", f"differ by {pattern}", Scope.CAUSE
        )
        for pattern in _PATTERNS
    },
    **{
        f"the relative step at every {which} pixel": Meaning(
            f"show blocks of {size} pixels, as {cause} leaves",
            f"lack the real images' blocks of {size} pixels",
            Scope.CAUSE,
        )
        for which, size, cause in (("second", 2, "upsampling"), ("eighth", 8, "JPEG compression"))
    },
    "the ratio of horizontal to vertical steps": Meaning(
        "change more from left to right, and less from top to bottom",
        "change less from left to right, and more from top to bottom",
    ),
}


class Texture(View):
    """Energy by frequency, and the steps between pixels: blur, noise, compression, upsampling.

    It sees the pixels at their own resolution, even where the other views see `features`.
    """

    name, aspect = "texture", "texture"
    form = "detail"

    def fit(self, pool: Pool) -> Iterator[Output]:
        middles = [(ring + 0.5) * math.sqrt(0.5) / _RINGS for ring in range(_RINGS)]
        spectrum: Sketch = (
            lambda other: self._measured(other)["spectrum"][:, :_RINGS],
            functools.partial(
                Curves.of, ("cycles per pixel: coarse → fine", "energy"), middles, log=True
            ),
        )
        yield Quantities.of(
            self._measured, pool, _MEANINGS, dict.fromkeys([*_MEANINGS][:3], spectrum)
        )

    def measure_rows(self, rows: Tensor, unit: float) -> dict[str, Tensor]:
        grey = rows.mean(1) / unit
        grey = (grey - grey.mean((1, 2), keepdim=True)).float()
        across, down = grey.diff(dim=2), grey.diff(dim=1)
        grain = quantiles(across.diff(dim=1).abs(), (0.1, 0.25, 0.5, 0.75, 0.9)) + STEP / 2
        across, down = across.abs_(), down.abs_()
        steps = quantiles(
            torch.cat([across.flatten(1), down.flatten(1)], 1), (0.25, 0.5, 0.75, 0.9, 0.99)
        )
        extent = grey.amax((1, 2)) - grey.amin((1, 2)) + STEP

        coefficients = torch.view_as_real(torch.fft.rfft2(grey, norm="ortho"))
        power = (coefficients[..., 0].square() + coefficients[..., 1].square()).flatten(1)
        bands = power @ send(_bands(*rows.shape[2:]), power.device) + STEP**2 / 4
        rings, corners = bands[:, :_RINGS], bands[:, [-1, -4, -13]]
        waves = _alternating(grey)

        by_column, by_row = across.mean(1) + STEP, down.mean(2) + STEP
        named = [
            rings[:, _RINGS // 2 :].mean(1) / rings[:, 1 : _RINGS // 2].mean(1),
            steps[:, -1] / extent,
            grain[:, :3].log().mean(1).exp() * unit,
            (across < STEP / 2).float().mean((1, 2)),
            *((waves.square() + STEP**2 / 4) / corners).sqrt().T,
            *(waves / corners.sqrt()).T,
            *((_blocks(by_column, size) * _blocks(by_row, size)).sqrt() for size in (2, 8)),
            by_column.mean(1) / by_row.mean(1),
        ]
        found = dict(zip(_MEANINGS, named, strict=True))
        found |= {"spectrum": bands.log(), "steps": torch.cat([grain, steps + STEP / 2], 1).log()}
        # Rounded, or the last digits would order images that are equal.
        return {name: values.round(decimals=5) for name, values in found.items()}


def quantiles(values: Tensor, shares: tuple[float, ...]) -> Tensor:
    """`(n, shares)` for `values`, `(n, ...)`, from at most about 4,096 of each."""
    flat = values.flatten(1)
    ordered = sorted_rows(flat[:, :: flat.shape[1] // _MOST_VALUES | 1].contiguous())
    return ordered[:, [round(share * (ordered.shape[1] - 1)) for share in shares]]


@functools.cache
def _bands(height: int, width: int) -> Tensor:
    """Averages a half spectrum over rings, and then over a grid of four by four."""
    up = torch.fft.fftfreq(height, device="cpu").abs()[:, None]
    along = torch.fft.rfftfreq(width, device="cpu")
    ring = (up.hypot(along) * math.sqrt(2) * _RINGS).long().clamp(max=_RINGS - 1)
    cell = 4 * (8 * up).long().clamp(max=3) + (8 * along).long().clamp(max=3)
    numbers = torch.arange(16, device="cpu")
    members = torch.cat([ring.view(-1, 1) == numbers[:_RINGS], cell.view(-1, 1) == numbers], 1)
    return members.float() / members.sum(0).clamp(min=1)


def _alternating(grey: Tensor) -> Tensor:
    """The coefficients of a checkerboard, and of horizontal and vertical stripes, `(n, 3)`."""
    up, along = (1 - 2 * (torch.arange(n, device=grey.device) % 2).float() for n in grey.shape[1:])
    by_row = grey @ along
    waves = torch.stack([by_row @ up, grey.sum(2) @ up, by_row.sum(1)], 1)
    return waves / math.sqrt(len(up) * len(along))


def _blocks(steps: Tensor, size: int) -> Tensor:
    """How much larger the `steps` along an axis are at the borders of blocks than beside them.

    It is the median over the borders, since an edge of the content may lie on one or two.
    """
    ratios = (2 * steps[:, 1:-1] / (steps[:, :-2] + steps[:, 2:]))[:, size - 2 :: size]
    return medians(ratios, 1)[:, 0] if ratios.shape[1] > 2 else torch.ones_like(steps[:, 0])
