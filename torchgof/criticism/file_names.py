"""The names of the image files that a report points to."""

from dataclasses import dataclass, replace
from typing import Self

from torchgof.criticism.report import Report
from torchgof.data.readers import ReadOptions, read_file_names

__all__ = ["FileNames"]


@dataclass(frozen=True)
class FileNames:
    """The file of each row, for those sources that are folders or archives."""

    data: list[str] | None
    samples: list[str] | None
    train: list[str] | None

    @classmethod
    def of(cls, *sources: object, options: ReadOptions | None = None) -> Self:
        """List them before the test runs, as a folder of samples may change in the meantime."""
        return cls(*(read_file_names(source, options) for source in sources))

    def added_to(self, report: Report) -> Report:
        """`report`, with these names on the rows that it lists or shows."""
        if pair := report.copy_examples:
            pair = pair[0].in_files(self.samples), pair[1].in_files(self.train)
        by_class = {
            label: [real and real.in_files(self.data), own and own.in_files(self.samples)]
            for label, (real, own) in report.class_examples.items()
        }
        return replace(
            report,
            data=report.data.in_files(self.data),
            samples=report.samples and report.samples.in_files(self.samples),
            class_examples=by_class,
            copy_examples=pair,
        )
