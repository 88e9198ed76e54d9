"""What the broker knows of a parsed request."""

import re
from dataclasses import dataclass, field
from typing import Any

from pyoxigraph import DefaultGraph, Literal, NamedNode, Variable

from sib.errors import BadInput

Slot = NamedNode | Literal | DefaultGraph | Variable | None
Pattern = tuple[Slot, Slot, Slot, Slot]
"""Subject, predicate, object and graph. None matches anything, and joins with nothing."""


def constants_of(pattern: Pattern) -> tuple[Any, ...]:
    """Return the pattern's constants, for `Store.quads_for_pattern`."""
    subject, *rest = (None if isinstance(s, Variable | DefaultGraph) else s for s in pattern)
    return (None if isinstance(subject, Literal) else subject, *rest)


@dataclass
class Where:
    """A graph pattern."""

    text: str = "{}"
    patterns: list[Pattern] = field(default_factory=list)
    """Every quad that can affect the answer matches one of these."""
    filters: list[str] = field(default_factory=list)
    is_join: bool = True
    """Whether `patterns` and `filters` are the whole of it."""
    lists_graphs: bool = False
    """Whether an empty graph can affect the answer."""
    volatile: bool = False
    """Whether the answer can change with no write: NOW(), RAND() and the like."""
    ordered: bool = False
    services: list[str | None] = field(default_factory=list)
    """The targets of SERVICE; None for a variable."""


@dataclass(frozen=True)
class Join:
    """How a query that only joins and filters turns its matches into rows."""

    projection: str
    computes: bool
    distinct: bool


@dataclass(frozen=True)
class Query:
    text: str
    form: str
    """SELECT, ASK, CONSTRUCT or DESCRIBE."""
    prologue: str
    """Every declaration in force, the predeclared ones too."""
    base: str | None
    prefixes: dict[str, str]
    """Those that the broker predeclared."""
    default_graphs: tuple[str, ...]
    named_graphs: tuple[str, ...]
    where: Where
    join: Join | None
    starred: tuple[str, ...] = ()
    """For `SELECT *`, the variables in the order of the text."""


@dataclass(frozen=True)
class DataOperation:
    insert: bool
    prologue: str
    block: str


@dataclass(frozen=True)
class Modify:
    prologue: str
    delete: str | None
    insert: str | None
    """The templates, with each variable written as an IRI that starts with `PLACEHOLDER`."""
    with_graph: str | None
    default_graphs: tuple[str, ...]
    named_graphs: tuple[str, ...]
    where: Where


@dataclass(frozen=True)
class GraphOperation:
    verb: str
    """CLEAR, DROP, CREATE, ADD, MOVE or COPY."""
    silent: bool
    target: str
    """An IRI, DEFAULT, NAMED or ALL."""
    source: str | None = None


@dataclass(frozen=True)
class Load:
    silent: bool
    url: str
    target: str


Operation = DataOperation | Modify | GraphOperation | Load

PLACEHOLDER = "urn:sibilla:variable:"


def syntax_error(
    error: SyntaxError, origin: tuple[int, int] = (1, 1), lines_added: int = 0
) -> BadInput:
    """Convert Oxigraph's syntax error to ours. The text that it parsed began at `origin`."""
    found = re.match(r"error at (\d+):(\d+): (.*)", str(error), re.S)
    if not found:
        return BadInput(f"SPARQL syntax error: {error}")
    reason = found[3] if len(found[3]) < 160 else "this cannot stand here"
    below = int(found[1]) - lines_added - 1
    line, column = origin[0] + below, int(found[2]) + (0 if below else origin[1] - 1)
    return BadInput(f"SPARQL syntax error at line {line}, column {column}: {reason}")
