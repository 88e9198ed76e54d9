"""Messages to clients, in the one form that the Python and the Java libraries can all read."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from html import escape

from pyoxigraph import BlankNode, Literal, NamedNode

from ontology.terms import XSD
from sib.base.rdf import Term
from sib.core.query.jobs import Row
from sib.errors import BadInput, Forbidden, LimitExceeded, NotFound, ShapeViolation
from sib.protocols.ssap.names import name_of
from sib.protocols.ssap.requests import Malformed

SUCCESS = "m3:Success"
INCOMPLETE = "m3:KP.Error.Message.Incomplete"
CLOSING = "m3:SIB.Notification.Closing"
_NOT_IN_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")
_SPARQL = '<sparql xmlns="http://www.w3.org/2005/sparql-results#">{}</sparql>'


class Unsupported(BadInput):
    """A part of SSAP that the broker does not have."""


_STATUSES = (
    (Malformed, "m3:KP.Error.Message.Syntax"),
    (Unsupported, "m3:SIB.Failure.NotImplemented"),
    (Forbidden, "m3:SIB.Failure.AccessDenied"),
    (LimitExceeded, "m3:SIB.Failure.OutOfResources"),
    ((BadInput, NotFound, ShapeViolation), "m3:KP.Error.Request"),
)


def status_of(error: Exception) -> str:
    return next((status for kind, status in _STATUSES if isinstance(error, kind)), "m3:SIB.Error")


def message(kind: str, headers: Mapping[str, str], parameters: Mapping[str, str]) -> bytes:
    """Build a message from XML parameters. It is ASCII, as Python 3 clients require."""
    fields = {"message_type": kind, **headers}
    text = "".join(
        [
            *(f"<{name}>{escape(value, False)}</{name}>" for name, value in fields.items()),
            *(f'<parameter name="{name}">{xml}</parameter>' for name, xml in parameters.items()),
        ]
    )
    text = _NOT_IN_XML.sub("\ufffd", text).replace("\r", "&#13;")
    return f"<SSAP_message>{text}</SSAP_message>".encode("ascii", "xmlcharrefreplace")


def boolean(value: bool) -> str:
    return _SPARQL.format(f"<head></head><boolean>{str(value).lower()}</boolean>")


@dataclass(frozen=True)
class Dialect:
    """Writes terms for one client."""

    is_python: bool
    """The Python library unescapes a parameter, puts its literals in CDATA and parses it again."""

    def triples(self, rows: Iterable[Row]) -> str:
        triples = (
            f"<triple>{self._typed('subject', subject)}"
            f"<predicate>{self._text(predicate)}</predicate>"
            f"{self._typed('object', value)}</triple>"
            for subject, predicate, value in rows
        )
        return f"<triple_list>{''.join(triples)}</triple_list>"

    def new_nodes(self, nodes: Mapping[str, NamedNode]) -> str:
        uris = (
            f'<uri tag="{self._markup(label, quote=True)}">{self._text(node)}</uri>'
            for label, node in nodes.items()
        )
        return f"<urilist>{''.join(uris)}</urilist>"

    def table(self, columns: Mapping[str, int], rows: Iterable[Row]) -> str:
        """Format SPARQL results.

        Python reads rows by position, so each lists all `columns` in order.
        """

        def result(row: Row) -> str:
            return "".join(
                f'<binding name="{name}">{self._binding(row[position])}</binding>'
                for name, position in columns.items()
            )

        head = "".join(f'<variable name="{name}"/>' for name in columns)
        results = "".join(f"<result>{result(row)}</result>" for row in rows)
        return _SPARQL.format(f"<head>{head}</head><results>{results}</results>")

    def _typed(self, role: str, term: Term | None) -> str:
        return f'<{role} type="{_kind(term)}">{self._text(term)}</{role}>'

    def _binding(self, term: Term | None) -> str:
        if term is None:
            return "<unbound/>"
        detail = ""
        if isinstance(term, Literal) and term.language:
            detail = f' xml:lang="{term.language}"'
        elif isinstance(term, Literal) and term.datatype.value != XSD.string:
            detail = f' datatype="{self._markup(term.datatype.value, quote=True)}"'
        return f"<{_kind(term)}{detail}>{self._text(term)}</{_kind(term)}>"

    def _text(self, term: Term | None) -> str:
        if isinstance(term, NamedNode | BlankNode):
            return self._markup(name_of(term) if isinstance(term, NamedNode) else term.value)
        text = term.value if isinstance(term, Literal) else str(term)
        if self.is_python:
            text = text.replace("]]>", "]]]]><![CDATA[>").replace("\r", "]]>&#13;<![CDATA[")
        return escape(text, False)

    def _markup(self, text: str, quote: bool = False) -> str:
        return escape(escape(text, quote) if self.is_python else text, quote)


def _kind(term: Term | None) -> str:
    if isinstance(term, NamedNode):
        return "uri"
    return "bnode" if isinstance(term, BlankNode) else "literal"
