"""Stand-ins for the Smart-M3 libraries, written from a description of their ways on the wire."""

import re
import socket
import uuid
from xml.etree import ElementTree
from xml.sax.saxutils import escape

ANY = "http://www.nokia.com/NRC/M3/sib#any"
END = b"</SSAP_message>"
RESULTS = "{http://www.w3.org/2005/sparql-results#}"


class Text(str):
    """A literal."""


class Blank(str):
    pass


def ssap_port(server):
    return int(re.findall(r"SSAP is on port (\d+)", server.log.read_text())[-1])


class Link:
    def __init__(self, kp):
        self.kp, self.buffer = kp, b""
        self.socket = socket.create_connection(("127.0.0.1", kp.port), 60)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.socket.close()

    def receive(self):
        """The next message; None if the broker closed the connection."""
        while END not in self.buffer:
            if not (piece := self.socket.recv(1 << 16)):
                return None
            self.buffer += piece
        message, _, self.buffer = self.buffer.partition(END)
        root = ElementTree.fromstring((message + END).decode("ascii"))
        said = {child.tag: child.text for child in root if child.tag != "parameter"}
        for each in root.iter("parameter"):
            said[each.get("name")] = self.kp.read(each[0]) if len(each) else each.text
        return said


class Listener:
    """Reads a subscription as the library's thread does: 4,096 bytes, and one message, at a time.

    One Python 3 fork fails on any byte that follows a message in the same read. Java keeps those
    bytes, and looks at them only after its next read.
    """

    def __init__(self, link):
        self.link, self.rest = link, b""

    def next(self):
        while True:
            piece = self.link.socket.recv(4096)
            assert piece, "the broker closed the connection"
            message, end, self.rest = (self.rest + piece).partition(END)
            if end:
                assert not (self.rest and self.link.kp.library == "python3"), self.rest
                self.link.buffer = message + end
                return self.link.receive()
            self.rest = message


class Kp:
    """`library` is python2, python3 or java."""

    def __init__(self, port, library="java"):
        self.port, self.library, self.node = port, library, f"kp-{uuid.uuid4()}"
        self.python, self.count = library != "java", 0

    def message(self, kind, *parameters):
        self.count += 1
        headers = {
            "message_type": "REQUEST",
            "transaction_type": kind,
            "transaction_id": self.count,
            "node_id": self.node,
            "space_id": "X",
        }
        fields = [f"<{name}>{value}</{name}>" for name, value in headers.items()]
        between = "\n" if self.python else ""
        fields = fields if self.python else fields[::-1]
        return f"<SSAP_message>{between.join([*fields, *parameters])}</SSAP_message>".encode()

    def parameter(self, name, xml, encoding=None):
        equals = " = " if self.python else "="
        more = f' encoding{equals}"{encoding}"' if encoding else ""
        return f'<parameter name{equals}"{name}"{more}>{xml}</parameter>'

    def triples(self, triples):
        def term(role, value):
            kind = {Text: "literal", Blank: "bnode"}.get(
                type(value), "URI" if self.python else "uri"
            )
            text = f"<![CDATA[{value}]]>" if self.python and kind == "literal" else escape(value)
            return f'<{role} type="{kind}">{text}</{role}>'

        listed = (
            f"<triple>{term('subject', s)}<predicate>{escape(p)}</predicate>"
            f"{term('object', o)}</triple>"
            for s, p, o in triples
        )
        return f"<triple_list>{''.join(listed)}</triple_list>"

    def send(self, kind, *parameters):
        link, message = Link(self), self.message(kind, *parameters)
        link.socket.sendall(message)
        if self.library == "python2" or (self.library == "java" and b"SUBSCRIBE" not in message):
            link.socket.shutdown(socket.SHUT_WR)
        return link

    def call(self, kind, *parameters, status="m3:Success"):
        with self.send(kind, *parameters) as link:
            said = link.receive()
        echoed = [said[name] for name in ("transaction_type", "transaction_id", "node_id")]
        assert echoed == [kind, str(self.count), self.node]
        assert (said["message_type"], said["space_id"], said["status"]) == ("CONFIRM", "X", status)
        return said

    def join(self):
        self.call("JOIN", *([self.parameter("credentials", "XYZZY")] if self.python else []))
        return self

    def change(self, kind, status="m3:Success", **graphs):
        parameters = [
            self.parameter(f"{name}_graph", self.triples(triples), "RDF-M3")
            for name, triples in graphs.items()
        ]
        return self.call(kind, *parameters, self.parameter("confirm", "TRUE"), status=status)

    def insert(self, *triples, **options):
        return self.change("INSERT", insert=triples, **options)

    def remove(self, *triples):
        return self.change("REMOVE", remove=triples)

    def question(self, asked):
        if isinstance(asked, str):
            return self.parameter("type", "sparql"), self.parameter("query", escape(asked))
        return self.parameter("type", "RDF-M3"), self.parameter("query", self.triples(asked))

    def query(self, asked, **options):
        return self.call("QUERY", *self.question(asked), **options).get("results")

    def subscribe(self, asked):
        return self.send("SUBSCRIBE", *self.question(asked))

    def read(self, element):
        if self.python and not element.tag.endswith("RDF"):
            element = ElementTree.fromstring(_spelled_again(element))
        name = element.tag.removeprefix(RESULTS)
        if name == "triple_list":
            return sorted(tuple(_term(t, t.get("type")) for t in triple) for triple in element)
        if name == "urilist":
            return {uri.get("tag"): uri.text for uri in element}
        if name != "sparql":
            return element
        assert element.tag == RESULTS + "sparql"
        if (boolean := element.find(RESULTS + "boolean")) is not None:
            return boolean.text == "true"
        assert not any(binding.text for binding in element.iter(RESULTS + "binding"))
        return [
            [(cell.get("name"), _term(cell[0], cell[0].tag.removeprefix(RESULTS))) for cell in row]
            for row in element.iter(RESULTS + "result")
        ]


def _term(element, kind):
    kinds = {"literal": Text, "bnode": Blank, "uri": str, None: str}
    return None if kind == "unbound" else kinds[kind](element.text or "")


def _spelled_again(element):
    """As the Python library does before its second parse: nothing is escaped."""
    name, text = element.tag.removeprefix(RESULTS), element.text or ""
    if name == "literal" or element.get("type") == "literal":
        text = f"<![CDATA[{text}]]>"
    attributes = "".join(f' {k}="{v}"' for k, v in element.items() if "{" not in k)
    if name == "sparql":
        attributes += f' xmlns="{RESULTS[1:-1]}"'
    return f"<{name}{attributes}>{text}{''.join(map(_spelled_again, element))}</{name}>"
