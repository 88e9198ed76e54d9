"""Runs pyshacl and a pack's SPARQL in a process that is killed when it takes too long.

A query replica would not do: it lacks the write that is being planned. The sandbox holds no data.
It asks for each triple pattern, so it sees that write, and only the graphs that it should.
"""

import pickle
import subprocess
import sys
import threading
import weakref
from contextlib import suppress
from typing import Any

from pyoxigraph import Quad

from sib.base.rdf import Term, moved, normal_quad
from sib.core.reasoning.facts import View
from sib.core.reasoning.joins import Budget
from sib.errors import LimitExceeded

MAX_SECONDS = 1.0
"""The CPU time for one focus node."""
_PROCESS = "sib.core.reasoning.sandbox_process"


class Unevaluable(LimitExceeded):
    """A rule or shape failed for one focus node, or passed its time or memory."""


class Sandbox:
    """Starts its process when first needed, and ends it when it is itself discarded."""

    def __init__(self, shapes_graph: list[Quad], prefixes: dict[str, str]) -> None:
        self._setup = (shapes_graph, prefixes)
        self._process: subprocess.Popen[bytes] | None = None
        self._is_set_up = False
        self._lock = threading.Lock()

    def start(self) -> None:
        """Start the process without waiting for it, unless it runs."""
        if self._process is None or self._process.poll() is not None:
            pipe, command = subprocess.PIPE, (sys.executable, "-P", "-m", _PROCESS)
            self._process = subprocess.Popen(
                command, stdin=pipe, stdout=pipe, start_new_session=True
            )
            self._is_set_up = False
            self._end = weakref.finalize(self, _end, self._process)

    def faults(self, shapes: list[Term], queries: list[str]) -> list[tuple[Term | str, str]]:
        """Return each shape or query that cannot be used, with the reason."""
        found: list[tuple[Term | str, str]] = self._call("faults", (shapes, queries), 30, None)[0]
        return found

    def validate(
        self, shape: Term, node: Term, view: View, budget: Budget, place: str
    ) -> list[tuple[str, str]]:
        """Return the severity and message of each result of validating a node."""
        results, seconds = self._call("validate", (shape, node), MAX_SECONDS, view)
        budget.spend(place, seconds)
        return list(results)

    def construct(
        self, query: str, node: Term, view: View, budget: Budget, place: str
    ) -> list[Quad]:
        """Return what a CONSTRUCT gives with `$this` bound to the node, in the view's graph."""
        quads, seconds = self._call("construct", (query, node), MAX_SECONDS, view)
        budget.spend(place, seconds)
        assert view.graph is not None
        return [moved(normal_quad(quad), view.graph) for quad in quads]

    def _call(self, job: str, arguments: Any, seconds: float, view: View | None) -> Any:
        with self._lock:
            self.start()
            try:
                if not self._is_set_up:
                    self._exchange(self._setup)
                    self._is_set_up = True
                kind, content = self._exchange((job, arguments, seconds))
                while kind == "match":
                    kind, content = self._exchange(list(view.match(*content)) if view else [])
            except BaseException as error:
                self._end()
                if not isinstance(error, EOFError | OSError | pickle.UnpicklingError):
                    raise
                self.start()
                raise Unevaluable(f"it needs over {seconds:g} s, or too much memory") from None
        if kind == "failed":
            raise Unevaluable(content)
        return content

    def _exchange(self, message: object) -> Any:
        process: Any = self._process
        process.stdin.write(pickle.dumps(message))
        process.stdin.flush()
        return pickle.load(process.stdout)


def _end(process: "subprocess.Popen[bytes]") -> None:
    process.kill()
    with suppress(OSError), process:  # closes the pipes, and waits
        pass
