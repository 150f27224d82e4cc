"""Text files in whichever encoding they were saved."""

from __future__ import annotations

import codecs
from pathlib import Path
from typing import TextIO

from relkin_ros.core.errors import InputError

_MARKS = (  # UTF-32 comes first: its mark begins with that of UTF-16
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_AS_WINDOWS = "relkin-cp1252"


def _as_windows(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_AS_WINDOWS, _as_windows)


def open_text(path: Path, legacy: str | None = None) -> tuple[TextIO, bool]:
    """The file, and whether its code page had to be guessed.

    A file that is not Unicode is read in the `legacy` code page. Without one, only the bytes that
    are not UTF-8 are read as Windows-1252, so that one stray byte does not garble every name.
    """
    if encoding := _unicode_encoding(path) or legacy:
        try:
            return path.open(encoding=encoding, errors="replace", newline=""), False
        except LookupError:
            raise InputError(f"{legacy!r} is no text encoding; try cp1250 or shift_jis") from None
    return path.open(encoding="utf-8-sig", errors=_AS_WINDOWS, newline=""), True


def _unicode_encoding(path: Path) -> str | None:
    with path.open("rb") as file:
        block = file.read(4096)
        for mark, encoding in _MARKS:
            if block.startswith(mark):
                return encoding
        even, odd = block[::2].count(0), block[1::2].count(0)
        if abs(even - odd) > len(block) / 4:
            return "utf-16-be" if even > odd else "utf-16-le"
        decoder = codecs.getincrementaldecoder("utf-8")()
        try:
            while block:
                decoder.decode(block)
                block = file.read(1 << 20)
        except UnicodeDecodeError:
            return None
    return "utf-8-sig"
