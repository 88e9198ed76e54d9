"""Reads text files as people really save them."""

import codecs
from pathlib import Path

from sib.errors import BadInput

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_MISREAD_MARK = codecs.BOM_UTF8.decode("cp1252")


def read_text(path: Path, *, limit: int | None = None, legacy: bool = False) -> str:
    """Read a text file in UTF-8, UTF-16 or UTF-32, and normalise its line endings.

    Args:
        path: The file.
        limit: Read only this many bytes.
        legacy: Accept Windows-1252 too. Use it only where a wrong letter would not be stored.

    Raises:
        BadInput: The file cannot be read, is cut short, or has another encoding.
    """
    try:
        with path.open("rb") as file:
            data = file.read(-1 if limit is None else limit)
    except OSError as error:
        raise BadInput(f"{path} cannot be read: {error.strerror}") from None
    encoding = _encoding(data)
    try:
        text = codecs.getincrementaldecoder(encoding)().decode(data, final=limit is None)
    except UnicodeError as error:
        if limit is None and not encoding.startswith("utf-8"):
            raise BadInput(f"{path} is cut off or damaged: copy it again") from None
        if not legacy:
            line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
            raise BadInput(f"{path}, line {line}, is not Unicode text: save it as UTF-8") from None
        text = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    # Files that were joined keep their byte-order marks, and DOS ends them with Ctrl-Z.
    return (
        text.replace("\n\ufeff", "\n").lstrip("\ufeff").removeprefix(_MISREAD_MARK).rstrip("\x1a")
    )


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:200]
    for encoding, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if high_bytes and high_bytes.count(0) > 0.8 * len(high_bytes):
            return encoding
    return "utf-8"
