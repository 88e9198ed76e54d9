"""The process of a query replica: it follows the graph's changes, and runs one job at a time.

Messages on its standard input and output are pickles, each after its length. Only the broker that
started it is at the other end.
"""

import ctypes
import os
import pickle
import signal
import struct
import sys
import threading
from collections.abc import Callable
from typing import Any

from pyoxigraph import Store

from sib.base.rdf import load_quads
from sib.core.storage.graph_edits import GraphEdit, apply_edit
from sib.errors import SibError

LENGTH = struct.Struct("<Q")
PART, DONE, FAILED = range(3)
"""A job is answered by any number of parts, and then by its result or its error."""

Emit = Callable[[Any], None]
Job = Callable[[Store, Emit], Any]
"""Picklable work for a replica. It may `emit` parts of its answer before it returns."""

_PR_SET_PDEATHSIG = 1


def framed(message: object) -> bytes:
    data = pickle.dumps(message, pickle.HIGHEST_PROTOCOL)
    return LENGTH.pack(len(data)) + data


def _receive() -> Any:
    head = sys.stdin.buffer.read(LENGTH.size)
    if len(head) < LENGTH.size:
        os._exit(0)  # the copy is disposable, so it needs no closing
    return pickle.loads(sys.stdin.buffer.read(LENGTH.unpack(head)[0]))


def _send(kind: int, content: object) -> None:
    sys.stdout.buffer.write(framed((kind, content)))
    sys.stdout.buffer.flush()


def _serve() -> None:
    path, read_only = _receive()
    store = Store.read_only(path) if read_only else Store(path)
    _send(DONE, None)
    while True:
        edit, job = _receive()
        if edit:
            removed, added, graphs = edit
            apply_edit(store, GraphEdit(load_quads(removed), load_quads(added), graphs))
        try:
            _send(DONE, job and job(store, lambda part: _send(PART, part)))
        except SibError as error:
            _send(FAILED, error)


def _serve_or_exit() -> None:
    try:
        _serve()
    except BaseException as error:  # a panic in Oxigraph is no Exception
        if not isinstance(error, BrokenPipeError):  # the message may quote a patient's data
            print(f"a query replica failed: {type(error).__name__}", file=sys.stderr, flush=True)
        os._exit(1)


def main() -> None:
    if sys.platform == "linux":  # during a query it would not notice that its input has closed
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    threading.stack_size(64 << 20)  # Oxigraph recurses along a query's operators
    threading.Thread(target=_serve_or_exit).start()


if __name__ == "__main__":
    main()
