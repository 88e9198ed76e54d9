"""Roles and grants: which graphs a client may read and write."""

from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any, Self

from ontology.terms import HAZARDS_GRAPH, INVENTORY_GRAPH, ONTOLOGY_GRAPH, UNASSIGNED_GRAPH
from sib.errors import Forbidden

SHARED_GRAPHS = frozenset({ONTOLOGY_GRAPH, INVENTORY_GRAPH, HAZARDS_GRAPH})
"""Graphs that every reader may read, because they mention no patient."""


class OutsideGrant(Forbidden):
    """A refused write, with the graph that it aimed at, for the audit trail."""

    def __init__(self, message: str, graph: str) -> None:
        super().__init__(message)
        self.graph = graph


class Role(StrEnum):
    ADMIN = "admin"
    CLINICIAN = "clinician"
    DEVICE = "device"
    PROCESSOR = "processor"
    READER = "reader"


@dataclass(frozen=True)
class Grant:
    """What one client is allowed."""

    name: str
    role: Role
    graphs: frozenset[str] | None = None
    """The graphs of its subjects, and any others granted by name; None for all graphs."""
    session: str = field(default="", compare=False)
    """The session's id, so that logging out ends only that session."""

    def require(self, *roles: Role) -> None:
        if self.role is not Role.ADMIN and self.role not in roles:
            needed = " or ".join(role.value for role in dict.fromkeys((*roles, Role.ADMIN)))
            raise Forbidden(f"this needs the role {needed}; {self.name!r} is a {self.role.value}")

    def require_reader(self) -> None:
        self.require(Role.CLINICIAN, Role.PROCESSOR, Role.READER)

    @property
    def readable(self) -> frozenset[str] | None:
        return None if self.graphs is None else self.graphs | SHARED_GRAPHS

    def may_read(self, graph: str) -> bool:
        return self.graphs is None or graph in self.graphs or graph in SHARED_GRAPHS

    def may_write(self, graph: str) -> bool:
        return self.role is not Role.READER and (self.graphs is None or graph in self.graphs)

    def check_write(self, graph: str) -> None:
        """Raise `Forbidden` unless it may write to the graph.

        `writes.checks` narrows what a clinician or a device may do in the shared graphs.
        """
        if self.role is Role.DEVICE and graph == UNASSIGNED_GRAPH:
            return  # narrowed in `writes.checks.device_permissions`
        if not (self.may_write(graph) or (self.role is Role.CLINICIAN and graph in SHARED_GRAPHS)):
            raise OutsideGrant(
                f"{self.name!r} may not write to {f'<{graph}>' if graph else 'the default graph'}: "
                "ask an admin for a token that is granted it",
                graph,
            )

    def pack(self) -> list[Any]:
        return [self.name, self.role.value, None if self.graphs is None else sorted(self.graphs)]

    @classmethod
    def unpack(cls, packed: list[Any]) -> Self:
        name, role, graphs = packed
        return cls(name, Role(role), None if graphs is None else frozenset(graphs))


SYSTEM = Grant("sibilla", Role.ADMIN)
"""The grant of the broker's own writes."""
BUNDLED = Grant("bundled processors", Role.PROCESSOR)
"""The grant of the broker's own worker. No credential can have its name."""
ANYONE = Grant("anyone", Role.ADMIN)
"""The grant of every client of a broker started with `--open`."""
