"""The LOAD operation.

The document is fetched before the write is queued, so no write waits for it.
"""

from dataclasses import dataclass

from sib.base.rdf import DEFAULT, graph_named, moved
from sib.base.sparql import Load
from sib.core.grants import Grant, Role
from sib.core.query.outbound import Outbound
from sib.core.writes.draft import Draft, Step
from sib.core.writes.graphs import AddQuads
from sib.errors import SibError


@dataclass(frozen=True)
class LoadDocument:
    operation: Load
    outbound: Outbound
    reads_graph = False
    size = 0

    def fetched(self, grant: Grant) -> Step:
        """Download the document, blocking, and return the step that adds it."""
        target = "" if self.operation.target == "DEFAULT" else self.operation.target
        grant.require(Role.CLINICIAN, Role.PROCESSOR)
        if target:
            grant.check_write(target)
        try:
            quads = self.outbound.fetch(self.operation.url)
        except SibError:
            if not self.operation.silent:
                raise
            quads = []
        graph = graph_named(target)
        return AddQuads([moved(q, graph) if q.graph_name == DEFAULT else q for q in quads])

    def plan(self, draft: Draft) -> None:
        raise AssertionError("`Broker.write` replaces this step with what it fetched")
