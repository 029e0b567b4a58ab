"""Results go to standard output; progress, warnings and errors to standard error."""

import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import typer
from rich.console import Console
from rich.text import Text

from torchgof.io.files import printable

__all__ = ["BAD_INPUT", "CRASHED", "DIFFERENT", "is_speaker", "plain_messages", "say"]

DIFFERENT, BAD_INPUT, CRASHED = 1, 2, 3


def is_speaker() -> bool:
    """Whether this process prints and writes files. Under `torchrun` only the first one does."""
    return os.environ.get("RANK", "0") == "0" or "WORLD_SIZE" not in os.environ


def say(text: str, *, style: str = "", stderr: bool = False) -> None:
    """Print `text` as text: no markup, no control characters, and in any encoding."""
    if not is_speaker():
        return
    encoding = (sys.stderr if stderr else sys.stdout).encoding or "utf-8"
    visible = "\n".join(map(printable, text.split("\n")))
    try:
        visible.encode(encoding)
    except UnicodeEncodeError:
        for symbol, spelling in (("≤", "<="), ("α", "alpha"), ("²", "^2"), ("█", "#")):
            visible = visible.replace(symbol, spelling)
        visible = visible.encode(encoding, "backslashreplace").decode(encoding)
    Console(stderr=stderr, soft_wrap=True).print(Text(visible, style=style))


@contextmanager
def plain_messages() -> Iterator[None]:
    """Show a warning as one line, and end on bad input with one line and no traceback."""
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_: say(
            f"Warning: {message}", style="yellow", stderr=True
        )
        try:
            yield
        except (ValueError, TypeError, OSError, ModuleNotFoundError, MemoryError) as error:
            say(f"Error: {str(error) or type(error).__name__}", style="red", stderr=True)
            raise typer.Exit(BAD_INPUT) from None
