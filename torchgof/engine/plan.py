"""How a computation is carried out, as opposed to what it computes."""

import sys
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TypeVar

__all__ = ["Plan"]

T = TypeVar("T")

_PATIENCE_SECONDS = 2.0


@dataclass(frozen=True)
class Plan:
    """Settings that change the cost of a result, but not the result.

    Args:
        tile_size: Rows per block of a matrix; `None` suits the device.
        progress: Whether to show a bar; `None` shows one on a terminal once the work is long.
    """

    tile_size: int | None = None
    progress: bool | None = False

    def track(self, steps: Sequence[T], description: str) -> Iterator[T]:
        """Yield `steps`, with a progress bar on standard error if one is wanted."""
        wanted = sys.stderr.isatty() if self.progress is None else self.progress
        show_at = time.monotonic() + (0 if self.progress else _PATIENCE_SECONDS)
        for done, step in enumerate(steps):
            if wanted and time.monotonic() >= show_at:
                yield from _with_bar(steps, done, description)
                return
            yield step


def _with_bar(steps: Sequence[T], done: int, description: str) -> Iterator[T]:
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True)
    with Progress(console=console, transient=console.is_terminal, redirect_stdout=False) as bar:
        task = bar.add_task(description, total=len(steps), completed=done)
        for step in steps[done:]:
            yield step
            bar.advance(task)
