"""Which graphs a query sees, and running it on them."""

import uuid
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

from pyoxigraph import Literal, QueryBoolean, QuerySolutions, QueryTriples, Store, Variable

from sib.core.access import Grant
from sib.core.rdf import graph_named, named_node
from sib.core.sparql import Query, syntax_error
from sib.errors import BadInput

Answer = QuerySolutions | QueryBoolean | QueryTriples


@dataclass(frozen=True)
class Dataset:
    """Graphs by their keys; None stands for all that there are."""

    default: frozenset[str] | None
    named: frozenset[str] | None

    @classmethod
    def resolve(
        cls, grant: Grant, default: Sequence[str], named: Sequence[str], *, union: bool
    ) -> "Dataset":
        """What a request asked for, less what its client may not read.

        One that names no graph gets as its default graph the `union` of all it may read, or else
        the standard, separate default graph.
        """
        if default or named:
            for iri in (*default, *named):
                named_node(iri)
            return cls(_allowed(grant, default), _allowed(grant, named))
        return _all_readable(grant, union)

    @cached_property
    def arguments(self) -> dict[str, Any]:
        """For `Store.query`, in which they override FROM and FROM NAMED."""
        arguments: dict[str, Any] = {}
        if self.default is None:
            arguments["use_default_graph_as_union"] = True
        else:
            arguments["default_graph"] = [graph_named(key) for key in sorted(self.default)]
        if self.named is not None:
            arguments["named_graphs"] = [named_node(key) for key in sorted(self.named) if key]
        return arguments


@lru_cache(maxsize=256)
def _all_readable(grant: Grant, union: bool) -> Dataset:
    """Kept, with its `arguments`: a clinician may be granted thousands of graphs."""
    return Dataset(grant.readable if union else _allowed(grant, [""]), grant.readable)


def _allowed(grant: Grant, graphs: Sequence[str]) -> frozenset[str]:
    return frozenset(graph for graph in graphs if grant.may_read(graph))


def evaluate(store: Store, query: Query, dataset: Dataset) -> Answer:
    """The answer must be read in the thread that called this."""
    try:
        return store.query(
            query.text, base_iri=query.base, prefixes=query.prefixes, **dataset.arguments
        )
    except SyntaxError as error:
        raise syntax_error(error) from None
    except RuntimeError as error:
        raise unevaluable(error) from None


def check_syntax(query: Query) -> None:
    """Raises the syntax errors that only Oxigraph finds, without running the query.

    Oxigraph has no call that only parses. It is given a variable to substitute that no query
    has, which it refuses after parsing and before it evaluates anything.
    """
    unknown: dict[Variable, Any] = {Variable(f"v{uuid.uuid4().hex}"): Literal(0)}
    try:
        Store().query(
            query.text, base_iri=query.base, prefixes=query.prefixes, substitutions=unknown
        )
    except SyntaxError as error:
        raise syntax_error(error) from None
    except RuntimeError:
        pass


def unevaluable(error: Exception) -> BadInput:
    """Oxigraph parsed the request, but has no such function, say."""
    return BadInput(f"the request cannot be evaluated: {error}")
