"""The part of a report on copying."""

import warnings
from dataclasses import dataclass, replace
from typing import Self

import torch
from torch import Tensor

from torchgof.criticism.comparison import Comparison
from torchgof.criticism.overlap import fingerprints_of
from torchgof.criticism.prepared_data import PreparedData
from torchgof.criticism.worst_rows import WorstRows, chosen_rows
from torchgof.data.rows import Rows
from torchgof.data.sources import RowSource
from torchgof.features.feature_space import FeatureSpace
from torchgof.features.tables import TableScale
from torchgof.inputs.matching import matched_frame
from torchgof.stat_tests.base import HypothesisTest
from torchgof.stat_tests.copying import (
    CopyingTest,
    encoded_tables,
    overlap_warnings,
    scale_warnings,
)
from torchgof.stat_tests.results import CopyingResult
from torchgof.stat_tests.seeded_run import SeededRun

__all__ = ["TrainingRows"]


@dataclass(frozen=True, eq=False)
class Copying:
    """What a report says of copying."""

    result: CopyingResult
    """With the sources' own indices."""
    examples: tuple[WorstRows, WorstRows] | None
    """The copies, and their training rows."""
    warnings: tuple[str, ...]


class _QuietCopyingTest(CopyingTest):
    """It leaves the doubts about its input to the report, which keeps them."""

    def _doubts(self, held_out: Tensor, train: Tensor) -> list[str]:
        return []


@dataclass(frozen=True, eq=False)
class TrainingRows:
    """The rows that a model was trained on, in the form of the data."""

    rows: Rows
    warnings: tuple[str, ...]

    @classmethod
    def of(cls, train: RowSource, data: PreparedData) -> Self:
        rows = data.space.read(train, "train")
        doubts = overlap_warnings(data.fingerprints, fingerprints_of(rows))
        for doubt in doubts:
            warnings.warn(doubt, stacklevel=3)
        return cls(rows, tuple(doubts))

    def test(self, comparison: Comparison, like: HypothesisTest, run: SeededRun) -> Copying:
        """Test the samples of `comparison`, at the level of `like`."""
        test = _QuietCopyingTest(
            alpha=like.alpha, n_resamples=run.n_resamples, progress=like.progress
        )
        x, y, seen = self._points(comparison, run)
        of_scale = scale_warnings(x, seen)
        for doubt in of_scale:
            warnings.warn(doubt, stacklevel=5)
        doubts = (*self.warnings, *of_scale)
        result = test(
            comparison.rows[0].for_test(x),
            comparison.rows[1].for_test(y),
            train=seen,
            **run.keywords,
        )
        if not result.copies:
            return Copying(result, None, doubts)
        sides, places = (comparison.rows[1], self.rows), torch.tensor(result.copies, device="cpu").T
        copied, originals = map(chosen_rows, sides, places)
        copies = tuple(zip(copied.indices, originals.indices, strict=True))
        return Copying(replace(result, copies=copies), (copied, originals), doubts)

    def _points(self, comparison: Comparison, run: SeededRun) -> list[Tensor]:
        """Any scale is the training rows' own, or the data would be treated unlike the samples."""
        space, all_rows = comparison.space, (*comparison.rows, self.rows)
        if isinstance(space, FeatureSpace):
            return [*comparison.measured, run.plan.ranks.adopt(space.measured(self.rows, "train"))]
        if space.real.names is not None:
            table = replace(space.real.table(), settled=True)
            frames = (rows.frame or matched_frame(rows.values, table, "train") for rows in all_rows)
            return encoded_tables(*frames)
        points = [rows.values.reshape(len(rows.values), -1) for rows in all_rows]
        return list(map(TableScale.of(points[-1]), points)) if space.is_standardised else points
