"""Where a model fails: the rows that show its faults most."""

from dataclasses import dataclass, replace
from typing import Self

import torch
from torch import Tensor

from torchgof.criticism.large_samples import in_groups
from torchgof.data.files import printable
from torchgof.data.pictures import Pictures, squares
from torchgof.data.rows import Rows
from torchgof.discrepancies.gram import Gram
from torchgof.discrepancies.mmd import pool
from torchgof.discrepancies.witness import pooled_witness
from torchgof.kernels.base import Kernel
from torchgof.kernels.radial import Gaussian
from torchgof.runtime.modes import evaluating
from torchgof.runtime.precision import full_precision
from torchgof.stat_tests.results import AggregatedResult, OmnibusResult, Result
from torchgof.stat_tests.seeded_run import SeededRun
from torchgof.stein.base import Operator
from torchgof.views.joint import Joint

__all__ = [
    "WorstRows",
    "chosen_rows",
    "ksd_shares",
    "telling_kernel",
    "witness_scores",
    "worst_rows",
]

_EXAMPLES, _SIDE, _LONGEST_TEXT = 24, 96, 400


@dataclass(frozen=True, eq=False)
class WorstRows:
    """The worst rows of one sample. It holds few values, so that many reports can be kept."""

    indices: list[int]
    """The positions in the source of the worst tenth of the rows, worst first."""
    examples: Tensor
    """The first few of those rows, on the CPU."""
    used: int
    """How many rows were compared."""
    total: int
    """How many the source has."""
    points: Tensor | None = None
    """All rows, `(used, d)`, if they were compared in one or two dimensions of their own."""
    scores: Tensor | None = None
    """For each of `points`, how bad it is."""
    cells: dict[str, list[str]] | None = None
    """The `examples` by column and as they were written, if they are texts or a typed table."""
    files: list[str] | None = None
    """The file of each of `indices`, if the source is a folder or an archive of images."""

    @property
    def labels(self) -> list[str]:
        """What a reader is shown for each of `indices`: its file, or else the number."""
        return [printable(str(each)) for each in self.files or self.indices]

    def in_files(self, names: list[str] | None) -> Self:
        """These rows with their `files`, given those of all the source's rows."""
        if names is None or len(names) != self.total:  # the folder changed while it was read
            return self
        return replace(self, files=[names[index] for index in self.indices])

    def count(self, noun: str) -> str:
        """How many rows were compared, in words."""
        if self.used == self.total:
            return f"{self.used:,} {noun}"
        return f"{self.used:,} {noun} (drawn at random from {self.total:,})"


def worst_rows(rows: Rows, scores: Tensor, *, plottable: bool) -> WorstRows:
    """The rows with the highest `scores`: a tenth, or up to half of a small sample."""
    # By rank and not by sign: blurry samples are near everything, which shifts the whole witness.
    n, scores = len(scores), scores.cpu()
    order = scores.argsort(descending=True, stable=True)[: max(n // 10, min(_EXAMPLES, n // 2))]
    points = rows.values.reshape(n, -1).to("cpu", copy=True) if plottable else None
    return replace(chosen_rows(rows, order), points=points, scores=scores if plottable else None)


def chosen_rows(rows: Rows, positions: Tensor) -> WorstRows:
    """The rows at `positions`, with the first few as a page shows them."""
    shown = rows.take(positions[:_EXAMPLES])
    is_pictures = isinstance(shown.items, Pictures)
    return WorstRows(
        indices=rows.indices[positions].tolist(),
        examples=squares(shown.items or (), _SIDE) if is_pictures else shown.values.cpu(),
        used=len(rows.values),
        total=rows.total,
        cells=_cells(shown, is_typed=not rows.are_numbers),
    )


def _cells(rows: Rows, *, is_typed: bool) -> dict[str, list[str]] | None:
    if rows.kind == "texts":
        return {
            "Text": [
                text[:_LONGEST_TEXT] + "…" * (len(text) > _LONGEST_TEXT) for text in rows.content
            ]
        }
    if rows.kind == "ragged rows":
        return {"Length": [str(len(row)) for row in rows.content]}
    if rows.frame is None or not is_typed:
        return None
    return {c.name: list(map(c.text, range(len(c.values)))) for c in rows.frame.fields}


@torch.no_grad()
@full_precision()
def witness_scores(x: Tensor, y: Tensor, kernel: Kernel, run: SeededRun) -> Tensor:
    """For the rows of `x` and then `y`, how much nearer each is to `y` than to `x`."""

    def witness(a: Tensor, b: Tensor) -> Tensor:
        return pooled_witness(pool(a, b), len(a), len(b), slice(None), kernel, run.plan)

    return -in_groups(witness, x, y, seed=run.seed)


def telling_kernel(result: Result) -> Kernel | None:
    """The Gaussian kernel at the scale of the fault, if an aggregated test has found one."""
    if not (result.reject and isinstance(result, AggregatedResult)):
        return None
    if isinstance(result, OmnibusResult) and Joint.name in result.views:
        return None  # its bandwidths are not in the units of the rows
    if type(result.kernel) is Gaussian:
        return result.kernel
    gaussians = [each for each in result.components if type(each.kernel) is Gaussian]
    least = min((each.pvalue for each in gaussians), default=None)
    strongest = [each.kernel for each in gaussians if each.pvalue == least]
    return strongest[len(strongest) // 2] if strongest else None


@torch.no_grad()
@full_precision()
def ksd_shares(stein: Operator, rows: Tensor, run: SeededRun) -> Tensor:
    """The mean of h(xᵢ, xⱼ) over j ≠ i for each embedded row. Their mean is the unbiased KSD²."""

    def shares(part: Tensor) -> Tensor:
        layers = stein.layers([stein.kernel], part)
        return Gram(part, layers, run.plan).sums().rows[0] / (len(part) - 1)

    with evaluating(stein.kernel):
        return in_groups(shares, rows, seed=run.seed)
