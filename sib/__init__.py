"""Sibilla's public API. With `sib.web`, `sib.options` and `ontology`, it is all a program needs."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from sib.client.batch import Batch
    from sib.client.blocking import BlockingClient
    from sib.client.client import Client
    from sib.client.context import Context
    from sib.client.processor import Processor
    from sib.client.rows import Changes, Row
    from sib.client.spool import Spool
    from sib.client.timeline import Stretch
    from sib.clock import to_datetime
    from sib.errors import (
        BadInput,
        Conflict,
        Forbidden,
        LimitExceeded,
        NotFound,
        ShapeViolation,
        SibError,
        Unauthenticated,
        Unavailable,
    )
    from sib.findings import Finding, Link, Table
    from sib.importing import import_file
    from sib.reading import read
    from sib.recordings import Reader, ReadOptions, Recording, Signal
    from sib.samples import Chunk
    from sib.text import read_text

__version__ = "0.1.0"
__all__ = [
    "BadInput",
    "Batch",
    "BlockingClient",
    "Changes",
    "Chunk",
    "Client",
    "Conflict",
    "Context",
    "Finding",
    "Forbidden",
    "LimitExceeded",
    "Link",
    "NotFound",
    "Processor",
    "ReadOptions",
    "Reader",
    "Recording",
    "Row",
    "ShapeViolation",
    "SibError",
    "Signal",
    "Spool",
    "Stretch",
    "Table",
    "Unauthenticated",
    "Unavailable",
    "import_file",
    "read",
    "read_text",
    "to_datetime",
]

# Imported on first use, so that the command line starts quickly.
_HOMES = {
    "Batch": "client.batch",
    "BlockingClient": "client.blocking",
    "Changes": "client.rows",
    "Chunk": "samples",
    "Client": "client.client",
    "Context": "client.context",
    "Finding": "findings",
    "Link": "findings",
    "Processor": "client.processor",
    "ReadOptions": "recordings",
    "Reader": "recordings",
    "Recording": "recordings",
    "Row": "client.rows",
    "Signal": "recordings",
    "Spool": "client.spool",
    "Stretch": "client.timeline",
    "Table": "findings",
    "import_file": "importing",
    "read": "reading",
    "read_text": "text",
    "to_datetime": "clock",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module 'sib' has no attribute {name!r}")
        return getattr(import_module(f"sib.{_HOMES.get(name, 'errors')}"), name)
