"""What all formats of tables share: which columns are wanted, and what a reader returns."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from torch import Tensor

from torchgof.io.columns import name_key
from torchgof.io.frames import Frame
from torchgof.io.readers.source import Source
from torchgof.runtime.errors import listed

__all__ = ["as_result", "wanted_columns"]


def wanted_columns(source: Source, names: Sequence[str], used: Sequence[int]) -> list[int]:
    """Those of the positions `used` whose names the options do not leave out."""
    unwanted = set(map(name_key, source.options.ignore))
    if ignored := [names[k] for k in used if name_key(names[k]) in unwanted]:
        source.notes.append(f"left out {listed(ignored)}")
    if absent := unwanted - set(map(name_key, names)):
        source.notes.append(f"it has no column {listed(sorted(absent))} to leave out")
    if len(ignored) == len(used):
        raise ValueError("no column is left to compare")
    return [k for k in used if name_key(names[k]) not in unwanted]


def as_result(source: Source, frame: Frame) -> Tensor | Frame:
    """`frame` in float64, whatever format it came in; as a `TableTensor` if it is plain."""
    if repeated := [name for name, count in Counter(frame.columns).items() if count > 1]:
        raise ValueError(f"its header has {listed(repeated)} more than once")
    if len(frame) < 2:
        raise ValueError(f"it needs at least 2 rows; got {len(frame)}")
    fields = tuple(replace(c, values=c.values.astype(np.float64, copy=False)) for c in frame.fields)
    frame = replace(frame, fields=fields, settled=source.options.index is False)
    return frame.as_table() if frame.is_plain else frame
