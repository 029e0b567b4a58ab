"""From a file's bytes to its text, whatever its encoding."""

import codecs
import re
from contextlib import suppress

import numpy as np

from torchgof.io.readers.source import Source, count_bytes

__all__ = ["other_readings", "read_text"]

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # first, as it starts with UTF-16's
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp932", "gb18030", "cp949", "cp950", "cp1253", "cp1254"),
    *("cp1255", "cp1256", "cp1257", "cp874", "mac_roman", "cp850", "cp437", "cp866", "koi8_r"),
    *("euc_jp", "iso8859_2", "iso8859_15", "latin_1"),
)
_INVISIBLE = "\ufeff\u200b\u200e\u200f"
_TAB = 9
_SAMPLE = 4096


def read_text(source: Source) -> tuple[bytes, str | None]:
    """The text in UTF-8 with plain line ends, and the code page if it had to be guessed."""
    with source.open() as stream:
        size = count_bytes(stream, source.options.max_gb * 1e9)
        source.check_bytes(size, "its text")
        content = stream.read(size)
    if content.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0")):
        raise ValueError("it is a workbook or an archive; give it the ending .xlsx or .zip")
    guess = None
    if not content.isascii() or b"\0" in content[:_SAMPLE]:
        encoding = _unicode_form(content) or source.options.encoding
        content = _in_utf8(content, encoding or (guess := _guess_code_page(content)))
    content, codes = _with_plain_ends(content), np.frombuffer(content, np.uint8)
    if codes.min(initial=_TAB) < _TAB:
        line = _with_plain_ends(codes[: (codes < _TAB).argmax()].tobytes()).count(b"\n") + 1
        raise ValueError(f"line {line} is not text")
    if guess:
        source.notes.append(f"it is not UTF-8, and was read as {guess}; --encoding names another")
    return content.removesuffix(b"\x1a"), guess


def other_readings(names: list[str], code_page: str) -> list[list[str]]:
    """What `names` would be in each other code page; a few words cannot settle which it is."""
    readings = []
    for other in _CODE_PAGES:
        with suppress(UnicodeError):
            readings.append([name.encode(code_page).decode(other) for name in names])
    return readings


def _in_utf8(content: bytes, encoding: str) -> bytes:
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        before = content[: error.start].decode(encoding, "replace").encode()
        line = _with_plain_ends(before).count(b"\n") + 1
        raise ValueError(f"line {line} is cut short, or is not {encoding} text") from error
    for mark in _INVISIBLE:
        text = text.replace(mark, "")
    return text.encode()


def _with_plain_ends(content: bytes) -> bytes:
    if b"\r" not in content:
        return content
    # Python's csv module writes CR CR LF on Windows unless it is told not to.
    content = content.replace(b"\r\n", b"\n")
    return content.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in content else content


def _unicode_form(content: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    # Without a mark, the zero bytes of digits and delimiters tell the width and the byte order.
    lanes = [content[k:_SAMPLE:4] for k in range(4)]
    zeros = [lane.count(0) / max(len(lane), 1) for lane in lanes]
    if sum(zeros) > 0.75:
        width = 32 if min(zeros[1:3]) > 0.5 else 16
        return f"utf-{width}-{'le' if zeros[3] > zeros[0] else 'be'}"
    return "utf-8" if _decodes(content, "utf-8") else None


def _guess_code_page(content: bytes) -> str:
    # Lone accents are too little for statistics, which favour exotic code pages on them.
    if not re.search(rb"[\x80-\xff]{3}", content) and _decodes(content, "cp1252"):
        return "cp1252"
    from charset_normalizer import from_bytes

    words = b" ".join(line for line in content.splitlines() if not line.isascii())
    possible = [name for name in _CODE_PAGES if _decodes(content, name)]
    best = from_bytes(words, cp_isolation=possible).best()
    return best.encoding if best and best.encoding in possible else possible[0]


def _decodes(content: bytes, encoding: str) -> bool:
    try:
        content.decode(encoding)
    except UnicodeDecodeError:
        return False
    return True
