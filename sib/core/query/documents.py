"""Parses untrusted RDF documents, within limits on size and nesting, and fetches nothing."""

import codecs
import json
import re
from collections.abc import Iterator
from itertools import islice
from typing import Any, NoReturn
from xml.parsers import expat

from pyoxigraph import BlankNode, Quad, RdfFormat, parse

from sib.base.rdf import named_node, normal_quad
from sib.base.sparql.limits import MAX_NESTING
from sib.base.sparql.scanner import STRING, position_of
from sib.errors import BadInput, LimitExceeded

MOST_CONTEXT_TERMS = 4000
"""The most terms in a JSON-LD context. Oxigraph expands them recursively."""
_MOST_GROWTH = 200
"""The most that prefixes may expand a document, as a multiple of its length."""
_NO_BASE = "sibilla-relative://"
"""Stands in for a missing base. Without one, JSON-LD would drop what has a relative IRI."""

_UP_TO_BRACKET = re.compile(
    rf"""(?:[^"'<#\\{{}}()\[\]]++|<[^<>]*+>|{STRING}|#[^\r\n]*+|\\.|["'\\])*+""", re.S
)
_XML_DECLARATION = re.compile(r"\A\s*<\?xml\s[^>]*\?>")
_XML_ENCODING = re.compile(rb"""<\?xml\s[^>]*encoding\s*=\s*["']([\w.-]+)""")
_CHARSETS = ("utf-", "ascii", "iso8859-", "cp125")


def decoded(data: bytes, charset: str | None = None) -> str:
    """Decode by the byte-order mark, else `charset`, else the XML declaration, else as UTF-8."""
    if data.startswith(codecs.BOM_UTF8):
        charset = "utf-8-sig"
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        charset = "utf-16"
    elif not charset and (declared := _XML_ENCODING.match(data[:200])):
        charset = re.sub(r"(?i)utf-?16", "utf-8", declared[1].decode())  # it was read as ASCII
    try:
        name = codecs.lookup(charset or "utf-8").name
    except (LookupError, ValueError):
        name = ""
    if not name.startswith(_CHARSETS) or name == "utf-7":
        raise BadInput(f"the charset {charset!r} is not supported: send the document as UTF-8")
    try:
        return data.decode(name)
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise BadInput(f"line {line} is not {name} text: save the document as UTF-8") from None


def read_document(
    text: str, format_: RdfFormat, base: str | None = None, most: int | None = None
) -> list[Quad]:
    """Parse a document into quads with canonical literals and fresh blank nodes."""
    if base is not None:
        named_node(base)
    if format_ == RdfFormat.RDF_XML:
        text = _XML_DECLARATION.sub(lambda found: "\n" * found[0].count("\n"), text)
        _check_xml(text)
    elif format_ == RdfFormat.JSON_LD:
        _check_brackets(text)
        _check_contexts(text)
    else:
        _check_brackets(text)
    try:
        quads = list(islice(_quads(text, format_, base), None if most is None else most + 1))
    except SyntaxError as error:
        reason = re.sub(r"^Parser error [^:]*: ", "", error.msg)[:300]
        _refuse(format_.name, reason, error.lineno, error.offset)
    except MemoryError:
        raise LimitExceeded("a term is longer than 16 MiB: attach it as a file instead") from None
    if most is not None and len(quads) > most:
        raise LimitExceeded("there are too many triples for one write: send them in parts")
    return quads


def in_parts(quads: list[Quad], size: int) -> Iterator[list[Quad]]:
    """Split quads into parts of about `size` that can be written one by one.

    A blank node is known only within its write, and shapes are checked on whole descriptions. So a
    resource stays with its blank nodes, and with everything else that points to them.
    """
    leaders: dict[object, object] = {}

    def leader(node: object) -> object:
        while (above := leaders.setdefault(node, node)) != node:
            leaders[node], node = leaders[above], above
        return node

    for quad in quads:
        if isinstance(quad.object, BlankNode):
            leaders[leader(quad.object)] = leader(quad.subject)
    groups: dict[object, list[Quad]] = {}
    for quad in quads:
        groups.setdefault(leader(quad.subject), []).append(quad)
    part: list[Quad] = []
    for group in groups.values():
        if part and len(part) + len(group) > size:
            yield part
            part = []
        part += group
    yield part


def _quads(text: str, format_: RdfFormat, base: str | None) -> Iterator[Quad]:
    room = _MOST_GROWTH * len(text) + 100_000
    for quad in parse(text, format_, base_iri=base or _NO_BASE + "base/", rename_blank_nodes=True):
        spelled = str(quad)
        room -= len(spelled)
        if room < 0:
            raise LimitExceeded(
                f"its triples are over {_MOST_GROWTH} times as long as the document: "
                "shorten its prefixes, or send it as N-Quads"
            )
        if base is None and f"<{_NO_BASE}" in spelled:
            relative = spelled.partition(f"<{_NO_BASE}")[2].partition(">")[0]
            raise BadInput(
                f"<{relative.removeprefix('base/')[:100]}> is a relative IRI: "
                "declare a base in the document, or give one with it"
            )
        yield normal_quad(quad)


def _check_brackets(text: str) -> None:
    position = depth = 0
    while (skipped := _UP_TO_BRACKET.match(text, position)) and skipped.end() < len(text):
        bracket, position = text[skipped.end()], skipped.end() + 1
        if bracket == "<" and text.startswith("<", position):
            line, column = position_of(text, position - 1)
            _refuse("RDF", "triple terms (RDF 1.2) are not supported: reify them", line, column)
        depth = max(0, depth + (bracket in "{([") - (bracket in "})]"))
        _check_depth(depth)


def _check_contexts(text: str) -> None:
    def check(members: list[tuple[str, Any]]) -> dict[str, Any]:
        for key, value in members:
            if key == "@context":
                for context in value if isinstance(value, list) else [value]:
                    if isinstance(context, dict) and len(context) > MOST_CONTEXT_TERMS:
                        raise LimitExceeded(
                            f"a context has over {MOST_CONTEXT_TERMS} terms: drop the unused ones"
                        )
                    if isinstance(context, str) or (
                        isinstance(context, dict) and "@import" in context
                    ):
                        raise BadInput(
                            "the broker does not fetch JSON-LD contexts: put it in the document"
                        )
        return dict(members)

    try:
        json.loads(text, object_pairs_hook=check, parse_int=str)
    except json.JSONDecodeError as error:
        _refuse("JSON-LD", error.msg, error.lineno, error.colno)


def _check_xml(text: str) -> None:
    """Check nesting, entities and well-formedness. Oxigraph would accept a truncated document."""
    depth = 0

    def enter(*_: object) -> None:
        nonlocal depth
        depth += 1
        _check_depth(depth)

    def leave(_: str) -> None:
        nonlocal depth
        depth -= 1

    def doctype(_: str, system: str | None, public: str | None, has_subset: bool) -> None:
        if system or public or has_subset:
            raise BadInput(
                "XML entities and DTDs are off: write the entities out, "
                "for example with `xmllint --noent --dropdtd`"
            )

    parser = expat.ParserCreate()
    parser.StartElementHandler, parser.EndElementHandler = enter, leave
    parser.StartDoctypeDeclHandler = doctype
    try:
        parser.Parse(text, True)
    except expat.ExpatError as error:
        _refuse("RDF/XML", expat.ErrorString(error.code), error.lineno, error.offset + 1)


def _check_depth(depth: int) -> None:
    if depth > MAX_NESTING:
        raise LimitExceeded(f"the document nests deeper than {MAX_NESTING}: flatten it")


def _refuse(language: str, reason: str, line: int | None, column: int | None) -> NoReturn:
    place = f" at line {line}, column {column}" if line else ""
    raise BadInput(f"{language} syntax error{place}: {reason}") from None
