"""Sibilla's SDK: clients, processors, file readers and errors.

With `sib.web`, `sib.options`, `sib.packs`, `sib.testing` and `ontology`, this is the whole public
Python API.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from sib.base.clock import to_datetime
    from sib.base.findings import Finding, Link, Table
    from sib.base.samples import Chunk
    from sib.base.text_files import read_text
    from sib.client.batch import Batch
    from sib.client.blocking import BlockingClient
    from sib.client.client import Client
    from sib.client.rows import Changes, Row
    from sib.client.spool import Spool
    from sib.client.timeline import Stretch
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
    from sib.files.importing import import_file
    from sib.files.reading import read
    from sib.files.recordings import Reader, ReadOptions, Recording, Signal
    from sib.runtime.context import Context
    from sib.runtime.processor import Processor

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
    "Chunk": "base.samples",
    "Client": "client.client",
    "Context": "runtime.context",
    "Finding": "base.findings",
    "Link": "base.findings",
    "Processor": "runtime.processor",
    "ReadOptions": "files.recordings",
    "Reader": "files.recordings",
    "Recording": "files.recordings",
    "Row": "client.rows",
    "Signal": "files.recordings",
    "Spool": "client.spool",
    "Stretch": "client.timeline",
    "Table": "base.findings",
    "import_file": "files.importing",
    "read": "files.reading",
    "read_text": "base.text_files",
    "to_datetime": "base.clock",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module 'sib' has no attribute {name!r}")
        return getattr(import_module(f"sib.{_HOMES.get(name, 'errors')}"), name)
