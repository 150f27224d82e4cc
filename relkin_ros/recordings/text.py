"""Text files in whichever encoding they were saved."""

from __future__ import annotations

import codecs
from pathlib import Path

from relkin_ros.core.errors import InputError

LEGACY_ENCODING = "cp1252"
_MARKS = (  # UTF-32 comes first: its mark begins with that of UTF-16
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def detect_encoding(path: Path, legacy: str | None = None) -> str:
    """The Unicode encoding that the file marks or fits, or else the `legacy` code page."""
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
            return _known(legacy or LEGACY_ENCODING)
    return "utf-8"


def _known(encoding: str) -> str:
    try:
        b"a".decode(encoding, "replace")
    except LookupError:
        raise InputError(f"{encoding!r} is no text encoding; try cp1250 or shift_jis") from None
    return encoding
