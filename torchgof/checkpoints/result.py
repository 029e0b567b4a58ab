"""What `evaluate_checkpoints` returns."""

from dataclasses import dataclass

from torchgof.checkpoints.ranking import PathLike, Ranking
from torchgof.io.files import save_report

__all__ = ["Evaluation"]


@dataclass(frozen=True, eq=False, kw_only=True)
class Evaluation(Ranking):
    """Checkpoints ranked on one scale. Its `str` is a table."""

    def save(self, path: PathLike) -> None:
        """Write a self-contained web page, or the JSON of `to_dict()`.

        Args:
            path: The file, whose suffix `.html` or `.json` decides which. Its folder is made if
                need be.

        Raises:
            ValueError: If the suffix is neither.
        """
        save_report(path, self.to_dict, self._page)

    def _page(self) -> str:
        from torchgof.checkpoints.page import render  # which loads Matplotlib

        return render(self)
