"""Recognises a file's format, and reads it."""

import re
from pathlib import Path

from sib.base import plugins
from sib.errors import BadInput
from sib.files.recordings import Reader, ReadOptions, Recording

_HEAD_BYTES = 8192
_ONLY_A_MARK = rb"(\xef\xbb\xbf|\xff\xfe|\xfe\xff)[\s\0]*"
_OTHER_KINDS = {
    rb"(?s)PK\x03\x04.*(xl/|opendocument\.spreadsheet)": (
        "a workbook, and no .xlsx of river gaugings or stages: save its sheet as CSV"
    ),
    rb"\xd0\xcf\x11\xe0": "an old Office file: save its table as CSV",
    rb"(?s)PK\x03\x04.*word/|%PDF|\{\\rtf": "a document: save its table as CSV",
    rb"PK\x03\x04|\x1f\x8b|BZh|7z\xbc\xaf|\xfd7zXZ|Rar!": "an archive: unpack it first",
    rb"\x89PNG|\xff\xd8\xff|GIF8": "a picture: give the recording itself",
    rb"(?s)ID3|OggS|fLaC|....ftyp": "compressed sound or video: save the sound as WAV",
    rb"(?i)\s*<(!doctype )?html": "a web page: download the data itself",
    rb"(?i)\s*(@prefix|prefix \w*:)": "RDF: use `sib load`",
    rb"\0+\Z": "only zero bytes: copy it again",
    rb"[-+\d.,;:/eETZ\s]+\Z": (
        "numbers without a header: name the columns in a first row, as `time (s),acc x (g)`"
    ),
}
"""Files that people give by mistake, recognised by their first bytes."""


def read(path: str | Path, options: ReadOptions | None = None) -> Recording:
    """Recognise a file's format and read it. No broker is needed.

    Args:
        path: The file, in any installed format.
        options: What the file may lack, such as its time zone.

    Raises:
        BadInput: It cannot be read. The message names the cause and the fix.

    Example:
        >>> path = folder / "pulse.csv"
        >>> _ = path.write_text("time,heart rate (bpm)\\n2026-01-31T08:00Z,70\\n")
        >>> read(path).signal(SIB.HeartRate).values.tolist()
        [70.0]
    """
    path, options = Path(path), options or ReadOptions()
    try:
        with path.open("rb") as file:
            head = file.read(_HEAD_BYTES)
    except OSError as error:
        raise BadInput(f"it cannot be read: {error.strerror}") from None
    if not head.strip() or re.fullmatch(_ONLY_A_MARK, head):
        raise BadInput("it is empty")
    readers: list[Reader] = list(plugins.load_all("readers").values())
    for reader in sorted(readers, key=lambda reader: reader.generic):
        if reader.recognises(path, head):
            recording = reader.read(path, options)
            recording.zone = recording.zone or options.zone
            return recording
    for start, kind in _OTHER_KINDS.items():
        if re.match(start, head):
            raise BadInput(f"its format is not recognised. It is {kind}")
    known = "; ".join(reader.description for reader in readers)
    raise BadInput(f"its format is not recognised. Sibilla reads: {known}")
