"""A number with its error bar."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

__all__ = ["Estimate"]

_MOST_DECIMALS, _LONGEST = 9, 1e9


@dataclass(frozen=True)
class Estimate:
    """A number, with a two-sided interval at 1 − α that holds for this one number.

    Args:
        value: The estimate.
        low: The lower end of the interval.
        high: Its upper end.

    Examples:
        >>> print(tg.Estimate(0.312, 0.2, 0.448))
        0.31 (0.20 to 0.45)
    """

    value: float
    """The estimate."""
    low: float
    """The lower end of the interval."""
    high: float
    """Its upper end; infinite if the rows are too few to give one."""

    def to_dict(self) -> dict[str, float | None]:
        """The three numbers, with `None` for an infinite one."""
        return {name: each if math.isfinite(each) else None for name, each in vars(self).items()}

    @classmethod
    def from_dict(cls, saved: Mapping[str, Any]) -> Self:
        """The inverse of `to_dict`."""
        low, high = saved["low"], saved["high"]
        return cls(
            saved["value"], -math.inf if low is None else low, math.inf if high is None else high
        )

    def __str__(self) -> str:
        width = self.high - self.low
        digits = max(0, 1 - math.floor(math.log10(width))) if 0 < width < math.inf else 2
        digits = min(digits, _MOST_DECIMALS)
        value, low, high = (
            f"{each:.3g}" if abs(each) > _LONGEST else f"{round(each, digits) + 0:.{digits}f}"
            for each in vars(self).values()
        )
        return f"{value} ({low} to {high})"
