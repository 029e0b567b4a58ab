"""A leaderboard's table as text, Markdown and LaTeX. Names stay text in each."""

import re
from collections.abc import Callable
from typing import NamedTuple

from torchgof.comparison.standings import Standings
from torchgof.io.files import printable

__all__ = ["Line", "latex", "lines_of", "markdown", "plain"]

_LATEX = {c: f"\\{c}" for c in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "*": "{*}",
    "–": "--",
    "²": r"\textsuperscript{2}",
}


class Line(NamedTuple):
    """The headings, or one model."""

    cells: list[str]
    is_tied: bool = False
    error: str = ""


def lines_of(board: Standings, *, for_a_paper: bool = True) -> list[Line]:
    """The headings, the ranked models from the best, and then the others.

    Args:
        for_a_paper: Whether all numbers have their intervals. If not, verdicts take the room.
    """
    entries = {each.name: each for each in board.entries}
    metrics = [*entries[board.best].metrics] if board.order else []
    columns = [*board.aspects, *metrics]
    verdicts, tied = {} if for_a_paper else board.verdicts, board.tied
    lines = [Line(["model", "rank", board.ranked_by, *columns, *["verdict"] * bool(verdicts)])]
    for name in board.order:
        (low, high), runs = board.ranks[name], entries[name].n_runs
        cells = [
            board.labels[name] + f" ({runs} runs)" * (runs > 1),
            f"{low}" + f"–{high}" * (high > low),
        ]
        numbers = (str(board.estimate(name, column)) for column in columns)
        cells += [str(board.estimate(name)), *(k if for_a_paper else k.split()[0] for k in numbers)]
        lines.append(Line(cells + [verdicts.get(name, "")] * bool(verdicts), name in tied))
    return lines + [Line([board.labels[k]], error=printable(e)) for k, e in board.errors.items()]


def plain(lines: list[Line]) -> str:
    """In columns of even width."""
    table = [each.cells for each in lines]
    widths = [max(len(cells[k]) for cells in table if k < len(cells)) for k in range(len(table[0]))]
    return "\n".join(
        "  ".join([*map(str.ljust, cells, widths), error and f"error: {error}"]).rstrip()
        for cells, _, error in lines
    )


def markdown(lines: list[Line]) -> str:
    """A pipe table, with the name and the distance of the tied best in bold."""

    def escaped(text: str) -> str:
        return re.sub(r"[\\`*_\[\]<>|~&$!#@:]|(?<=www)\.", r"\\\g<0>", text.strip())

    rows = [_cells(each, len(lines[0].cells), escaped, "**{}**") for each in lines]
    rows.insert(1, ["---"] * len(rows[0]))
    return "".join(f"| {' | '.join(cells)} |\n" for cells in rows)


def latex(lines: list[Line]) -> str:
    """A `tabular` for the booktabs package, with the same in bold."""

    def escaped(text: str) -> str:
        return text.translate(str.maketrans(_LATEX))

    width = len(lines[0].cells)
    head, *body = (" & ".join(_cells(k, width, escaped, "\\textbf{{{}}}")) + r" \\" for k in lines)
    start = f"\\begin{{tabular}}{{l{'r' * (width - 1)}}}"
    return "\n".join(
        [start, r"\toprule", head, r"\midrule", *body, r"\bottomrule", "\\end{tabular}\n"]
    )


def _cells(line: Line, width: int, escaped: Callable[[str], str], bold: str) -> list[str]:
    cells = [*map(escaped, [*line.cells, *["", "failed"] * bool(line.error)])]
    cells = [bold.format(c) if line.is_tied and k in (0, 2) else c for k, c in enumerate(cells)]
    return cells + [""] * (width - len(cells))
