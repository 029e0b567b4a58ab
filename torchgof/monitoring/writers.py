"""Handing a check to the user's logger."""

import re
from typing import Any

import torch
from torch import Tensor

from torchgof.io.files import printable
from torchgof.monitoring.history import Check
from torchgof.report.report import Report

__all__ = ["check_writer", "log", "show"]

_MOST_FIGURES, _MOST_IMAGES, _IN_A_ROW = 3, 16, 8


def check_writer(writer: Any) -> None:
    """Refuse what `log` cannot write to."""
    if not (writer is None or callable(getattr(writer, "add_scalar", writer))):
        raise TypeError(
            "writer must have add_scalar, as a SummaryWriter does, or be a function of a dict and "
            f"a step, as wandb.log is; got {writer!r}"
        )


def log(writer: Any, check: Check, prefix: str) -> None:
    """The numbers of a check."""
    if not hasattr(writer, "add_scalar"):
        writer(check.metrics(prefix), step=check.step)
        return
    for name, value in check.metrics(prefix).items():
        writer.add_scalar(name, value, check.step)


def show(writer: Any, report: Report, step: int, prefix: str) -> None:
    """The findings and pictures of a report, as far as `writer` has TensorBoard's methods."""
    if hasattr(writer, "add_text"):
        lines = (printable(str(each)) for each in report.findings or [report.test.sentence()])
        # TensorBoard reads Markdown and HTML, in which an entity is plain text.
        texts = (re.sub(r"[<>&\\`*_\[\]|!]", lambda m: f"&#{ord(m[0])};", each) for each in lines)
        writer.add_text(f"{prefix}findings", "\n".join(f"- {each}" for each in texts), step)
    if hasattr(writer, "add_image"):
        rows = dict(zip(("real", "samples"), report.random_examples, strict=False))
        for name, side in (rows | {"missing": report.data, "spurious": report.samples}).items():
            if side is not None and side.pictures is not None:
                writer.add_image(prefix + name, _grid(side.pictures[:_MOST_IMAGES]), step)
    if hasattr(writer, "add_figure"):
        from torchgof.report.pages.pictures import picture_figures  # which loads Matplotlib

        for k, finding in enumerate(report.findings[:_MOST_FIGURES], start=1):
            if figures := picture_figures(finding.picture):
                writer.add_figure(f"{prefix}finding_{k}", figures, step)


def _grid(pictures: Tensor) -> Tensor:
    """`(3, height, width)` from `(n, height, width, 3)`."""
    blanks = pictures.new_zeros(-len(pictures) % _IN_A_ROW, *pictures.shape[1:])
    rows = torch.cat([pictures, blanks]).unflatten(0, (-1, _IN_A_ROW))
    return rows.permute(4, 0, 2, 1, 3).flatten(3).flatten(1, 2)
