"""Log lines for people at a terminal, and JSON for everything else."""

import json
import logging
import re
import sys
import traceback
from datetime import UTC, datetime

_IDENTIFYING = re.compile(r"urn:sibilla:(subject|[A-Z]\w+):[^\s>'\"]+")


class _Formatter(logging.Formatter):
    """Formats records without exception messages, which may quote a patient's data."""

    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": _IDENTIFYING.sub(r"urn:sibilla:\1:…", record.getMessage()),
        }
        if record.exc_info and record.exc_info[1]:
            line["exception"] = _described(record.exc_info[1])
        return " ".join(line.values()) if sys.stderr.isatty() else json.dumps(line)


def _described(error: BaseException) -> str:
    inner = error.exceptions if isinstance(error, BaseExceptionGroup) else ()
    place = "".join(traceback.format_tb(error.__traceback__))
    return "\n".join([f"{type(error).__name__} at\n{place}", *map(_described, inner)])


def start_logging(level: int = logging.WARNING) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter())
    logging.basicConfig(handlers=[handler], level=level)
