"""From a connection's bytes to requests, with no I/O."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from html import unescape
from xml.parsers import expat

from pyoxigraph import Literal, NamedNode

from sib.base.sparql.limits import MAX_NESTING
from sib.core.limits import MAX_VALUES
from sib.errors import BadInput, LimitExceeded
from sib.protocols.ssap.names import WILDCARDS, node_for

MOST_BYTES = 16 << 20
_START, _END = b"<SSAP_message>", b"</SSAP_message>"
_LANDMARK = re.compile(rb"<!\[CDATA\[|<\?xml\s|</SSAP_message>")
_BEFORE_MESSAGE = re.compile(rb"(?:[\s\x00]++|\xef\xbb\xbf)*+")
_ECHOED = ("transaction_type", "transaction_id", "space_id", "node_id")


@dataclass(frozen=True)
class Label:
    """A `bnode`. In an insertion it asks for a new node, and elsewhere it names a stored one."""

    value: str


Slot = NamedNode | Label | Literal | None
Pattern = tuple[Slot, Slot, Slot]
"""None is the wildcard."""


class Malformed(BadInput):
    """Not a well-formed message."""


class Framer:
    """Cuts the stream into messages. After an error, where the next one starts is unknown."""

    def __init__(self) -> None:
        self.pending = bytearray()
        self._searched = 0
        self._in_cdata = False

    def feed(self, data: bytes) -> Iterator[bytes]:
        self.pending += data
        while (end := self._end_of_message()) and end <= MOST_BYTES:
            message = bytes(self.pending[:end])
            del self.pending[:end]
            self._searched = 0
            yield message
        if len(self.pending) > MOST_BYTES:
            raise LimitExceeded(
                f"a message is larger than {MOST_BYTES >> 20} MiB: send it in parts"
            )

    def _end_of_message(self) -> int | None:
        pending = self.pending
        if not self._searched and not self._at_start():
            return None
        while True:
            if self._in_cdata:
                if (end := pending.find(b"]]>", self._searched)) < 0:
                    break
                self._in_cdata, self._searched = False, end + 3
            elif not (found := _LANDMARK.search(pending, self._searched)):
                break
            elif found[0] == _END:
                return found.end()
            elif found[0].startswith(b"<!"):
                self._in_cdata, self._searched = True, found.end()
            else:
                # Java can embed a whole document, whose declaration may not stand in another.
                self._searched = found.start()
                if not self._blank_declaration(found.start()):
                    return None
        self._searched = max(self._searched, len(pending) - len(_END))
        return None

    def _at_start(self) -> bool:
        """Check that a message starts here, and not a DTD or the head of an HTTP request."""
        pending = self.pending
        while True:
            skipped = _BEFORE_MESSAGE.match(pending)
            del pending[: skipped.end() if skipped else 0]
            if pending.startswith(_START):
                return True
            if not pending.startswith(b"<?xml"):
                break
            if not self._blank_declaration(0):
                return False
        if any(start.startswith(pending) for start in (_START, b"<?xml", b"\xef\xbb\xbf")):
            return False
        raise Malformed("a message must start with <SSAP_message>")

    def _blank_declaration(self, start: int) -> bool:
        """False if its end has yet to come."""
        end = self.pending.find(b"?>", start, start + 200)
        if end < 0 and len(self.pending) >= start + 200:
            raise Malformed("an XML declaration does not end")
        if end >= 0:
            self.pending[start : end + 2] = b" " * (end + 2 - start)
        return end >= 0


@dataclass(slots=True)
class Element:
    name: str
    attributes: dict[str, str]
    start: int
    end: int = 0
    """Where its end tag starts."""
    pieces: list[str] = field(default_factory=list)
    children: list["Element"] = field(default_factory=list)

    @property
    def text(self) -> str:
        return "".join(self.pieces)


@dataclass(frozen=True)
class Request:
    headers: dict[str, str]
    """Those that a reply echoes."""
    parameters: dict[str, Element]
    message: bytes

    def parameter(self, name: str) -> Element:
        if name not in self.parameters:
            raise BadInput(f"the parameter {name} is missing")
        return self.parameters[name]

    def text(self, name: str) -> str:
        return self.parameter(name).text.strip()

    def encoding(self, name: str) -> str:
        return self.parameter(name).attributes.get("encoding", "RDF-M3").strip().upper()

    def document(self, name: str) -> str:
        """Return a parameter's XML document, whether it was escaped or embedded."""
        element = self.parameter(name)
        if not element.children:
            return element.text.strip()
        return self.message[element.children[0].start : element.end].decode()

    def patterns(self, name: str) -> list[Pattern]:
        element = self.parameter(name)
        if element.text.strip() or any(each.name != "triple_list" for each in element.children):
            raise BadInput(f"the parameter {name} must hold a triple_list")
        return [_pattern(triple) for each in element.children for triple in each.children]


def parse_request(message: bytes) -> Request:
    root = _tree(message)
    said = {child.name: child.text.strip() for child in root.children if child.name != "parameter"}
    if said.get("message_type") != "REQUEST" or not said.get("transaction_type"):
        raise Malformed("a request needs the message_type REQUEST and a transaction_type")
    given = [child for child in root.children if child.name == "parameter"]
    parameters = {each.attributes.get("name", "").strip(): each for each in given}
    if len(parameters) < len(given):
        raise Malformed("a parameter is given twice")
    return Request({name: said.get(name, "") for name in _ECHOED}, parameters, message)


def salvaged_headers(message: bytes) -> dict[str, str]:
    """Recover a malformed message's headers, so that the reply can name the request."""
    head = message[:4096].decode(errors="replace")
    found = {name: re.search(f"<{name}>([^<]*)</", head) for name in _ECHOED}
    return {name: unescape(each[1]).strip() if each else "" for name, each in found.items()}


def _tree(message: bytes) -> Element:
    """Parse a message. It starts with its root element, so it cannot declare entities."""
    parser, stack = expat.ParserCreate("utf-8"), [Element("", {}, 0)]
    if message.count(b"<") - message.count(b"</") > MAX_VALUES:
        raise LimitExceeded(f"the message has over {MAX_VALUES} elements: send it in parts")

    def enter(name: str, attributes: dict[str, str]) -> None:
        if len(stack) > MAX_NESTING:
            raise LimitExceeded(f"the message nests deeper than {MAX_NESTING}")
        stack.append(Element(name, attributes, parser.CurrentByteIndex))
        stack[-2].children.append(stack[-1])

    def leave(_: str) -> None:
        stack.pop().end = parser.CurrentByteIndex

    if not message.startswith(_START):
        raise Malformed("a message must start with <SSAP_message>")
    parser.StartElementHandler, parser.EndElementHandler = enter, leave
    parser.CharacterDataHandler = lambda text: stack[-1].pieces.append(text)
    try:
        parser.Parse(message, True)
    except expat.ExpatError as error:
        raise Malformed(f"the message is not well-formed UTF-8 XML: {error}") from None
    return stack[0].children[0]


def _pattern(triple: Element) -> Pattern:
    parts = {child.name: child for child in triple.children}
    if len(triple.children) != 3 or set(parts) != {"subject", "predicate", "object"}:
        raise BadInput("a triple needs one subject, one predicate and one object")
    subject, predicate, value = (_slot(parts[name]) for name in ("subject", "predicate", "object"))
    if isinstance(subject, Literal) or isinstance(predicate, Literal | Label):
        raise BadInput("a subject cannot be a literal, and a predicate must be a URI")
    return subject, predicate, value


def _slot(term: Element) -> Slot:
    kind, name = term.attributes.get("type", "uri").strip().lower(), term.text.strip()
    if term.children:
        raise BadInput(f"the {term.name} holds an element: escape its < as &lt;")
    if name in WILDCARDS:
        return None
    if kind == "literal":
        return Literal(term.text)
    if not name or kind not in ("uri", "bnode"):
        raise BadInput(f"the {term.name} must be a literal, or a uri or bnode with a name")
    return node_for(name) if kind == "uri" else Label(name)
