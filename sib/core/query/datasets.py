"""Resolves a query's RDF dataset from the request and the grant, and evaluates queries on it."""

import uuid
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

from pyoxigraph import Literal, QueryBoolean, QuerySolutions, QueryTriples, Store, Variable

from sib.base.rdf import graph_named, named_node
from sib.base.sparql import Query, syntax_error
from sib.core.grants import Grant
from sib.errors import BadInput

Answer = QuerySolutions | QueryBoolean | QueryTriples


@dataclass(frozen=True)
class Dataset:
    """The default and the named graphs of a query, by key. None means all graphs."""

    default: frozenset[str] | None
    named: frozenset[str] | None

    @classmethod
    def resolve(
        cls, grant: Grant, default: Sequence[str], named: Sequence[str], *, union: bool
    ) -> "Dataset":
        """Return the requested dataset, restricted to what the grant may read.

        If the request names no graph, the default graph is the `union` of all readable graphs, or
        else the standard, separate default graph.
        """
        if default or named:
            for iri in (*default, *named):
                named_node(iri)
            return cls(_allowed(grant, default), _allowed(grant, named))
        return _all_readable(grant, union)

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickled, (self.default, self.named)

    @cached_property
    def arguments(self) -> dict[str, Any]:
        """The keyword arguments for `Store.query`. They override FROM and FROM NAMED."""
        arguments: dict[str, Any] = {}
        if self.default is None:
            arguments["use_default_graph_as_union"] = True
        else:
            arguments["default_graph"] = [graph_named(key) for key in sorted(self.default)]
        if self.named is not None:
            arguments["named_graphs"] = [named_node(key) for key in sorted(self.named) if key]
        return arguments


@lru_cache(maxsize=256)
def _unpickled(default: frozenset[str] | None, named: frozenset[str] | None) -> Dataset:
    """Return a replica's cached copy, whose `arguments` are then built only once."""
    return Dataset(default, named)


@lru_cache(maxsize=256)
def _all_readable(grant: Grant, union: bool) -> Dataset:
    """Return a grant's whole dataset. Cached, because a grant can hold thousands of graphs."""
    return Dataset(grant.readable if union else _allowed(grant, [""]), grant.readable)


def _allowed(grant: Grant, graphs: Sequence[str]) -> frozenset[str]:
    return frozenset(graph for graph in graphs if grant.may_read(graph))


def evaluate(store: Store, query: Query, dataset: Dataset) -> Answer:
    """Start a query. Its answer must be read and freed in the calling thread."""
    return evaluate_text(store, query.text, query.base, query.prefixes, dataset)


def evaluate_text(
    store: Store, text: str, base: str | None, prefixes: dict[str, str], dataset: Dataset
) -> Answer:
    try:
        return store.query(text, base_iri=base, prefixes=prefixes, **dataset.arguments)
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
    """Wrap an error that Oxigraph raised after parsing, such as an unknown function."""
    return BadInput(f"the request cannot be evaluated: {error}")
