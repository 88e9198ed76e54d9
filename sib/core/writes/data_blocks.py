"""Parses the data blocks of INSERT DATA, DELETE DATA and update templates."""

import re
from contextlib import suppress
from itertools import islice

from pyoxigraph import Quad, RdfFormat, Store, parse

from sib.base.rdf import normal_quad
from sib.base.sparql.scanner import IRI, STRING
from sib.core.limits import Limits
from sib.errors import LimitExceeded

_ONE_GRAPH = re.compile(
    r"\{(?:[ \t\r\n]*+(GRAPH[ \t\r\n]++(?!_:)[^{}\[#\\]*+\{[^{}\\]*+\})[ \t\r\n]*+|[^{}\\]*+)\}"
)
"""Matches a block that means the same in TriG, which is much quicker to parse."""
_TERM = re.compile(rf"""({IRI})|{STRING}|#[^\r\n]*+|((?:[^\s,;<"'#()\[\]\\]|\\.)++)|[(\[]""", re.S)
_SMALL_LENGTH = 20_000
_TERMS_PER_ROW = 4
_MOST_GROWTH = 8


def parse_block(prologue: str, block: str) -> list[Quad]:
    """Return a block's quads in canonical form, perhaps with repeats. Raises `SyntaxError`."""
    if simple := _ONE_GRAPH.fullmatch(block):
        with suppress(SyntaxError, MemoryError):  # the second is for a term of over 16 MiB
            trig = prologue + (simple[1] or block)
            quads = parse(trig, RdfFormat.TRIG, rename_blank_nodes=True)
            return list(map(normal_quad, quads))
    scratch = Store()
    scratch.update(f"{prologue}INSERT DATA {block}")
    return [normal_quad(quad) for quad in scratch]


def check_size(prologue: str, block: str, limits: Limits) -> None:
    """Refuse an oversized block before parsing it.

    Prefixes and lists expand a short text greatly.
    """
    if len(prologue) + len(block) < _SMALL_LENGTH:
        return
    most, terms, longest = _TERMS_PER_ROW * limits.rows, 0, 0
    for term in islice(_TERM.finditer(block), most + 1):
        terms += 1
        if term.lastindex and term.end() - term.start() > longest:
            longest = term.end() - term.start()
    longest += max(map(len, prologue.split()), default=0)
    if terms > most or terms * longest > _MOST_GROWTH * limits.body_bytes:
        raise LimitExceeded("the update spells out too much data for one write: send it in parts")
