"""Real rows, prepared once for any number of models."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

import torch
from torch import Tensor

from torchgof.engine.ranks import ALONE, RankGroup
from torchgof.features.embedding import (
    TABLE,
    Embedding,
    Features,
    loaded_features,
    what_to_keep,
)
from torchgof.features.rows import adapted_to, with_features
from torchgof.io.conditions import Given
from torchgof.io.tokens import are_only_tokens
from torchgof.kernels.base import Kernel
from torchgof.kernels.radial import Gaussian
from torchgof.kinds.base import Kind, Rows
from torchgof.kinds.encoding import Scale
from torchgof.kinds.prepare import RowSource, prepare, prepare_beside
from torchgof.kinds.tokens import token_rows
from torchgof.kinds.vector import Vector
from torchgof.runtime.options import check_count
from torchgof.runtime.precision import full_precision
from torchgof.runtime.threads import computed_once, once

__all__ = ["Reference"]

_TIMES_WIDER, _MOST_NAMED, _MOST_COLUMNS = 10, 4, 64


class Reference:
    """The real rows, their features and the kernel of `mmd2`. None depends on a model or a seed.

    Args:
        features: See `loaded_features`.

    Attributes:
        points: The rows as `measured` gives them.
        train: The rows that the models were trained on, with their features.
        whole_numbers: The data as they came, if they may be a language model's ids.
        memo: What else has been computed from the real rows alone.
    """

    def __init__(
        self,
        rows: Rows,
        features: Embedding | str | None = None,
        given: Given | None = None,
        n_samples: int | None = None,
        batch_size: int | None = None,
        ranks: RankGroup = ALONE,
    ) -> None:
        if batch_size is not None:
            check_count("batch_size", batch_size)
        self.features = adapted_to(features, rows)
        self.given, self.n_samples, self.memo = given, n_samples, dict[Any, Any]()
        self.batch_size = batch_size
        self.train: Rows | None = None
        self._known: dict[str, Tensor] = {}
        self.whole_numbers: Any = None
        self.rows = self.embedded(rows, "data", ranks)
        if (
            callable(features)
            and isinstance(rows.content, list)
            and isinstance(rows.content[0], str)
        ):
            self._known = dict(zip(rows.content, self.measured(self.rows), strict=True))
        is_own = (features is None or rows.is_typed) and not callable(features)
        self._reason_to_scale = rows.kind.needs_scale(self.rows) if is_own else None
        self.points = self.measured(self.rows)

    @classmethod
    def of(
        cls,
        data: RowSource,
        *,
        features: Features | None = None,
        kind: str | Kind | None = None,
        given: Given | None = None,
        labels: Any = None,
        train: RowSource | None = None,
        n_samples: int | None = None,
        batch_size: int | None = None,
        device: torch.device | None = None,
        for_tokens: bool | None = None,
        ranks: RankGroup = ALONE,
    ) -> "Reference":
        """From the arguments of `criticise`.

        Args:
            for_tokens: Whether they are for a language model. If that is not known yet, they are
                taken to be if nothing else could use them.
        """
        if features is None and (are_only_tokens(data) if for_tokens is None else for_tokens):
            if train is not None or labels is not None:
                raise ValueError(
                    "train and labels need samples of the model, and features of texts"
                )
            return cls(token_rows(data, given, n_samples, kind))
        loaded = loaded_features(features, device or getattr(data, "device", None))
        kind = kind or ("audio" if getattr(loaded, "takes_sound", False) else None)
        kind, keep = kind or (TABLE if isinstance(loaded, str) else None), what_to_keep(loaded)
        rows = prepare(data, kind=kind, given=given, limit=n_samples, keep=keep, labels=labels)
        ranks.agree_on("data", rows.values)
        found: Reference = cls(rows, loaded, given, n_samples, batch_size, ranks)
        if train is not None:
            real, seen = prepare_beside(found.rows, train, "train")
            ranks.agree_on("train", seen.values)
            # Missing values in the training rows are no reason to change the scale of mmd2.
            found = found if seen.is_typed else found.with_rows(real)
            found.train = found.embedded(seen, "train", ranks)
        is_whole = "int" in str(getattr(data, "dtype", ""))
        found.whole_numbers = data if is_whole or isinstance(data, list) else None
        return found

    @cached_property
    def tokens(self) -> Rows:
        """The rows as a language model takes them."""
        if self.rows.keep == "tokens":
            return self.rows
        if self.whole_numbers is not None:
            return token_rows(self.whole_numbers, self.given, self.n_samples)
        rows = token_rows(self.rows.values, self.rows.conditions and self.rows.conditions.given)
        return replace(rows, indices=self.rows.indices, total=self.rows.total)

    @property
    def is_standardised(self) -> bool:
        """Whether each column of `points` has been given a scale of its own."""
        return isinstance(self.features, str) or self._reason_to_scale is not None

    @computed_once
    def kernel(self) -> Kernel:
        """That of `mmd2`, by the distances between real rows that all have one scale."""
        with full_precision():
            return Gaussian().adapt(self.measured(replace(self.rows)))

    def kernel_for(self, margin: float | None) -> Kernel:
        """That of `mmd2` in a report with this margin, which must hold for every pixel."""
        return (self if margin is None else self.at_full_size()).kernel

    def at_full_size(self) -> "Reference":
        """With large images as vectors, which are not reduced."""
        if not self.rows.reduction:
            return self
        return once(self.memo, Vector, lambda: Reference(replace(self.rows, kind=Vector())))

    @property
    def notes(self) -> list[str]:
        """What was done to the rows."""
        scaled = "so mmd2 and any margin are on columns standardised by the real data's spreads"
        return [
            *self.rows.notes,
            *[f"{self._reason_to_scale}, {scaled}."] * bool(self._reason_to_scale),
        ]

    @cached_property
    def warnings(self) -> list[str]:
        """Doubts about the rows."""
        is_raw = (
            self.rows.features is None and not self.is_standardised and self.rows.values.ndim == 2
        )
        return [*self.rows.warnings, *(_dominant_columns(self.points) if is_raw else ())]

    def embedded(self, rows: Rows, name: str, ranks: RankGroup = ALONE) -> Rows:
        """Aligned `rows` with their features, if there are any."""
        return with_features(rows, self.features, name, self._known, ranks)

    def measured(self, rows: Rows) -> Tensor:
        """`(n, d)` for `embedded` rows, on a scale that the real rows alone have set."""
        return self._encoder(rows) if rows.features is None else rows.features

    def with_rows(self, rows: Rows) -> "Reference":
        """This one, unless `Kind.align` had to change the real `rows`."""
        if rows is self.rows:
            return self
        found = self.memo.get(Reference)
        if found is None or found.rows.content is not rows.content:
            found = Reference(rows, self.features, self.given, self.n_samples, self.batch_size)
            self.memo[Reference], found.train = found, self.train
        return found

    @cached_property
    def _encoder(self) -> Callable[[Rows], Tensor]:
        return self.rows.kind.encoder(self.rows, self.is_standardised)

    def __getstate__(self) -> dict[str, Any]:
        """Functions cannot be pickled, so what holds them is computed again."""
        return {k: v for k, v in vars(self).items() if k != "_encoder"} | {"memo": {}}


def _dominant_columns(points: Tensor) -> list[str]:
    """A warning if a few columns are each ten times as wide as the others together."""
    widths, order = Scale.of(points).spreads.cpu().sort(descending=True)
    # A wide array may well be an embedding, whose first few directions are meant to lead.
    for count in range(1, 1 + (_MOST_NAMED if len(widths) <= _MOST_COLUMNS else 1)):
        if 0 < _TIMES_WIDER * widths[count:].norm() < widths[min(count, len(widths)) - 1]:
            listed = ", ".join(map(str, sorted(order[:count].tolist())))
            subject = f"Column {listed} is" if count == 1 else f"Columns {listed} are"
            return [
                f"{subject} over {_TIMES_WIDER} times as wide as the others (counting from 0), so "
                "distances such as mmd2 hardly see the rest. Leave out what is an id, and pass "
                'features="table" to bring the columns to one scale.'
            ]
    return []
