"""Recognising images, and the range that their pixels are stored in."""

import math
from collections.abc import Sequence

from torch import Tensor

__all__ = ["Range", "as_images", "range_mismatch", "value_range"]

Range = tuple[float, float]

_MIN_SIDE = 8
_MIN_FLATTENED_SIDE = 16
_CHANNELS = (1, 3, 4)


def value_range(rows: Tensor) -> Range:
    """The smallest and the largest value."""
    low, high = rows.aminmax()
    return low.item(), high.item()


def as_images(rows: Tensor, span: Range) -> Tensor | None:
    """`rows` as `(n, height, width, channels)`, or `None` if they do not look like images.

    Flat rows count as images if their length is a square and `span` is a usual range of pixels.

    Example:
        >>> as_images(torch.rand(5, 784), (0.0, 1.0)).shape
        torch.Size([5, 28, 28, 1])
    """
    event = rows.shape[1:]
    if len(event) == 1 and _convention(span) in ("[0, 1]", "[-1, 1]", "[0, 255]"):
        side = math.isqrt(event[0])
        if side**2 == event[0] and side >= _MIN_FLATTENED_SIDE:
            return rows.reshape(-1, side, side, 1)
    if len(event) == 2 and min(event) >= _MIN_SIDE:
        return rows[..., None]
    if len(event) == 3 and event[0] in _CHANNELS and min(event[1:]) >= _MIN_SIDE // 2:
        return rows.movedim(1, -1)
    if len(event) == 3 and event[2] in _CHANNELS and min(event[:2]) >= _MIN_SIDE // 2:
        return rows
    return None


def range_mismatch(event: Sequence[int], real: Range, generated: Range) -> str | None:
    """A warning if real and generated images seem to store their pixels in different ranges."""
    if math.prod(event) < (_MIN_SIDE**2 if len(event) < 3 else _MIN_SIDE**2 // 4):
        return None
    first, second = _convention(real), _convention(generated)
    # Any two centred samples with different spreads would pass for the last pair.
    if None in (first, second) or first == second or {first, second} == {"[-1, 1]", "standardised"}:
        return None
    if len(event) < 2 and "standardised" in (first, second):
        return None
    return (
        f"The real images seem to be {_describe(real)}, but the generated ones "
        f"{_describe(generated)}. That alone makes them differ: rescale one to match the other."
    )


def _convention(span: Range) -> str | None:
    """Loose enough for a generator that overshoots a little, or never reaches the ends."""
    low, high = span
    if low >= -0.1 and 0.25 < high <= 1.1:
        return "[0, 1]"
    if -1.1 <= low < -0.4 and high <= 1.1:
        return "[-1, 1]"
    if -25 <= low < 128 and 64 < high <= 280:
        return "[0, 255]"
    if -3 <= low < -0.4 and 1.5 < high <= 3:
        return "standardised"
    return None


def _describe(span: Range) -> str:
    convention = _convention(span)
    kind = convention if convention == "standardised" else f"in {convention}"
    return f"{kind} (values from {span[0]:.3g} to {span[1]:.3g})"
