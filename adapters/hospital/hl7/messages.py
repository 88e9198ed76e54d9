"""Reads and writes the text of HL7 v2 messages.

python-hl7 finds the structure. Escapes are done here: it writes letters outside ASCII as hex that
ignores the character set, and drops the text after a lone backslash.
"""

import re
from collections.abc import Mapping
from datetime import UTC, datetime
from importlib.util import find_spec
from typing import Any

from adapters.common.extras import missing_extra
from sib import BadInput

NULL = '""'
"""HL7's null: as a field's whole value, it clears the field."""
_ESCAPES = {"|": "F", "^": "S", "~": "R", "\\": "E", "&": "T"}


def require_extra() -> None:
    if find_spec("hl7") is None:
        raise missing_extra("hospital", "HL7 v2")


class Message:
    """A received message's MSH, PID, MSA and ERR segments. Bad input raises `BadInput`."""

    def __init__(self, data: bytes) -> None:
        import hl7

        self.encoding = _encoding_of(data)
        text = data.decode(self.encoding).lstrip("\ufeff \t\r\n")
        lines = [line for line in re.split(r"[\r\n]+", text) if line.strip()]
        header = lines and re.match(r"MSH([^\w\s])([^\w\s]{4})[^\w\s]?\1", lines[0])
        if not header or len(set(delimiters := header[1] + header[2])) != 5:
            raise BadInput("a message must begin with MSH and its delimiters, as in MSH|^~\\&|")
        self.text = "\r".join(lines)
        self._delimiters = dict(zip("FSRET", delimiters, strict=True))
        self._segments: dict[str, Any] = {}
        self._errors: list[Any] = []
        # Each is parsed behind a header, as python-hl7 takes the delimiters from there.
        for line in lines[1:]:
            if line[:3] in ("PID", "MSA", "ERR") and line[3:4] == header[1]:
                fields = hl7.parse(f"{header[0]}\r{line}")[1]
                self._segments.setdefault(line[:3], fields)
                if line[:3] == "ERR":
                    self._errors.append(fields)
        self._segments["MSH"] = hl7.parse(lines[0])[0]

    def has(self, segment: str) -> bool:
        return segment in self._segments

    def repetitions(self, segment: str, field: int) -> int:
        return _repetitions(self._segments.get(segment, ()), field)

    def get(self, segment: str, field: int, *place: int, repetition: int = 1) -> str:
        """Return a field's text, or "". `place` is a component and subcomponent, from 1."""
        return self._text(self._segments.get(segment, ()), field, repetition, *place)

    def errors(self) -> list[tuple[str, str]]:
        """Return an ACK's error codes and texts, from ERR-3, or before 2.5 ERR-1 or MSA-6."""
        found = [(self.get("MSA", 6), self.get("MSA", 6, 2))]
        for err in self._errors:
            found.append((self._text(err, 3, 1), self._text(err, 3, 1, 2)))
            for n in range(1, _repetitions(err, 1) + 1):
                found.append((self._text(err, 1, n, 4), self._text(err, 1, n, 4, 2)))
        return [each for each in dict.fromkeys(found) if any(each)]

    def _text(self, fields: Any, field: int, repetition: int, *place: int) -> str:
        if repetition > _repetitions(fields, field):
            return ""
        node = fields[field]
        for number in (repetition, *place, 1, 1):
            parts = [node] if isinstance(node, str) else node
            node = parts[number - 1] if number <= len(parts) else ""
        return self._unescaped(node.strip())

    def _unescaped(self, text: str) -> str:
        def meant(found: re.Match[str]) -> str:
            if found[1].startswith("X"):
                data = bytes.fromhex(found[1][1:])
                return data.decode(_encoding_of(data))
            return {".br": "\n", **self._delimiters}.get(found[1], "")

        mark = re.escape(self._delimiters["E"])
        return re.sub(rf"{mark}([FSRETHN]|\.br|X(?:[0-9A-Fa-f]{{2}})+){mark}", meant, text)


def _repetitions(fields: Any, field: int) -> int:
    return len(fields[field]) if field < len(fields) and str(fields[field]) else 0


def _encoding_of(data: bytes) -> str:
    """Detect the encoding, trying UTF-8 before the one in MSH-18.

    Senders often omit MSH-18 or get it wrong, and Latin text is hardly ever valid UTF-8.
    """
    declared = re.search(rb"\W8859/(\d\d?)\b", re.split(rb"[\r\n]", data.strip(), maxsplit=1)[0])
    latin = f"iso8859-{int(declared[1])}" if declared and declared[1] != b"1" else "cp1252"
    for encoding in ("utf-8", latin):
        try:
            data.decode(encoding)
        except (UnicodeDecodeError, LookupError):
            continue
        return encoding
    return "latin-1"


def escaped(text: str) -> str:
    def escape(found: re.Match[str]) -> str:
        return f"\\{_ESCAPES.get(found[0]) or f'X{ord(found[0]):02X}'}\\"

    return re.sub(r"[|^~\\&\x00-\x1f]", escape, text)


def composite(*components: str | None) -> str:
    return "^".join(escaped(each or "") for each in components).rstrip("^")


def segment(name: str, fields: Mapping[int, str]) -> str:
    """Build a segment from escaped fields, keyed by field number."""
    first = 2 if name == "MSH" else 1
    values = {2: "^~\\&", **fields} if name == "MSH" else fields
    return (
        "|".join((name, *(values.get(n, "") for n in range(first, max(values) + 1)))).rstrip("|")
        + "\r"
    )


def stamp(time: datetime) -> str:
    time = time.astimezone(UTC)
    fraction = f".{time.microsecond // 100:04}".rstrip("0").rstrip(".")
    return f"{time:%Y%m%d%H%M%S}{fraction}+0000"
