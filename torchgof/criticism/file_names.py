"""The names of the image files that a report points to."""

from dataclasses import replace

from torchgof.criticism.report import Report
from torchgof.data.readers import ReadOptions, read_file_names

__all__ = ["with_file_names"]


def with_file_names(
    report: Report, data: object, model: object, train: object, options: ReadOptions | None = None
) -> Report:
    """`report`, with file names for the rows of those sources that are folders or archives."""
    real, generated = read_file_names(data, options), read_file_names(model, options)
    if pair := report.copy_examples:
        pair = pair[0].in_files(generated), pair[1].in_files(read_file_names(train, options))
    by_class = {
        label: [
            side and side.in_files(names)
            for side, names in zip(sides, (real, generated), strict=True)
        ]
        for label, sides in report.class_examples.items()
    }
    return replace(
        report,
        data=report.data.in_files(real),
        samples=report.samples and report.samples.in_files(generated),
        class_examples=by_class,
        copy_examples=pair,
    )
