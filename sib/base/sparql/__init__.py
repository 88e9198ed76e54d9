"""Reads the structure of SPARQL requests. Oxigraph evaluates them, but shows no syntax tree."""

from sib.base.sparql.parser import is_update, parse_query, parse_update
from sib.base.sparql.syntax import (
    DataOperation,
    GraphOperation,
    Join,
    Load,
    Modify,
    Operation,
    Pattern,
    Query,
    Where,
    syntax_error,
)

__all__ = [
    "DataOperation",
    "GraphOperation",
    "Join",
    "Load",
    "Modify",
    "Operation",
    "Pattern",
    "Query",
    "Where",
    "is_update",
    "parse_query",
    "parse_update",
    "syntax_error",
]
