"""Columns that label the rows, and that no model is meant to reproduce."""

import re

import numpy as np

from torchgof.io.frames import Column, Frame

__all__ = ["is_free_text", "reasons_to_set_aside"]

_IDENTIFIER = re.compile(
    r"(?i:(^|.*[ _.-])(id|uuid|guid|idx|index|key|no|nr|number)\.?|row[ _.]?(names?|id)?)"
    r"|.*[a-z](Id|ID)|Unnamed: \d+"
)
_OF_A_SAMPLER = {"chain", "draw", "iteration"}
_FEWEST_ROWS, _MANY_LEVELS, _SURELY_NO_CHANCE = 10, 64, 20


def reasons_to_set_aside(frame: Frame) -> dict[str, str]:
    """For each such column, what it is. A number is kept if nothing else would be left."""
    if frame.settled:
        return {}
    counters = {name: name.strip("._").lower() for name in frame.columns}
    has_chains = {"chain"} < _OF_A_SAMPLER & set(counters.values())
    reasons = {}
    for column in frame.fields:
        if has_chains and counters[column.name] in _OF_A_SAMPLER:
            reasons[column.name] = "an index of draws; see torchgof.Chains"
        elif is_free_text(column):
            reasons[column.name] = "free text"
        elif _is_identifier(column):
            reasons[column.name] = "an identifier"
    if len(reasons) < len(frame.fields):
        return reasons
    return {column.name: reasons[column.name] for column in frame.fields if not column.is_numeric}


def is_free_text(column: Column) -> bool:
    """Whether the cells hardly repeat, and are mostly of several words."""
    if column.kind != "category":
        return False
    probe = column.levels[:200]
    return 2 * sum(" " in level.strip() for level in probe) > len(probe) and _is_identifier(column)


def _is_identifier(column: Column) -> bool:
    is_named_so = bool(_IDENTIFIER.fullmatch(column.name))
    if column.kind != "category":
        first = column.values[:500]
        repeats = len(np.unique(first)) < len(first)
        if column.kind != "number" or np.any(first % 1 > 0) or (repeats and not is_named_so):
            return False
    values = column.values[~column.missing]
    n, distinct = len(values), len(np.unique(values))
    # A key may repeat; but an "index" that does is a measurement, as of prices or air quality.
    is_key = distinct > max(_MANY_LEVELS, n / 10) and not column.name.lower().endswith("index")
    if is_named_so and (distinct == n > 1 or is_key):
        return True
    if n < _FEWEST_ROWS:
        return False
    if column.kind == "category":
        return distinct >= 0.9 * n or distinct > max(_MANY_LEVELS, n / 2)
    # Measurements in so small a range would repeat, but for a chance of exp(−n² / 2 range).
    span = float(np.ptp(values)) + 1
    return distinct == n and (span == n or n**2 / (2 * span) > _SURELY_NO_CHANCE)
