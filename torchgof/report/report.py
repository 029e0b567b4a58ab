"""What `criticise` returns."""

import os
from dataclasses import dataclass

from torchgof.io.files import save_report
from torchgof.report.contents import ReportContents

__all__ = ["Report"]


@dataclass(frozen=True, eq=False, kw_only=True)
class Report(ReportContents):
    """Whether a model differs from the data, by how much, and where.

    `criticise` makes it. Print it for a summary, and read `verdict` for the answer in one word.

    Args:
        test: The result of the test for a difference.
        kind: What the data were read as.
        left_out: The columns that a guess has set aside.
        findings: What differs, strongest first.
        tv_lower_bound: A lower bound on the share of the model's probability that is misplaced.
        equivalence: The result of the equivalence test, if there was a margin.
        mmd2: The squared distance between the data and the samples.
        mmd2_interval: Its confidence bounds.
        kernel: The kernel of `mmd2`.
        by_class: The outcome for each class.
        copying: The result of the test for copying.
        metrics: The `standard_metrics`.
        warnings: Reasons to doubt the comparison.
        notes: What was done to the rows.
        data: The real rows that the model under-represents most.
        samples: The samples that it over-represents most.
        class_examples: Rows of single classes, for the page.
        copy_examples: Copies and their training rows, for the page.
        profile: The columns and the scale of the data, for the page.

    Examples:
        >>> report = tg.criticise(torch.randn(200, 2), torch.randn(200, 2) + 1, seed=0)
        >>> print(str(report).splitlines()[0])
        Verdict: different
        >>> report.save("report.html")  # doctest: +SKIP
    """

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a self-contained web page, or the JSON of `to_dict()`.

        Args:
            path: The file, whose suffix `.html` or `.json` decides which. Its folder is made if
                need be.

        Raises:
            ValueError: If the suffix is neither.
        """
        save_report(path, self.to_dict, self._page)

    def _page(self) -> str:
        from torchgof.report.pages.report import render  # which loads Matplotlib

        return render(self)
