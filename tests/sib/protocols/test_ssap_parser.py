from contextlib import suppress
from itertools import pairwise
from xml.etree import ElementTree

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyoxigraph import Literal

from sib.base.sparql import parse_query
from sib.errors import LimitExceeded, SibError
from sib.protocols.ssap import replies
from sib.protocols.ssap.names import BUILT_IN_PREFIXES, name_of, node_for
from sib.protocols.ssap.queries import sparql_for
from sib.protocols.ssap.requests import MOST_BYTES, Framer, parse_request, salvaged_headers
from tests.support.ssap import ANY, Blank, Kp, Text

KP = Kp(None, "python2")
TRIPLES = KP.triples(
    [("room1", ANY, Text("</SSAP_message><?xml é")), (Blank("b"), "urn:p", "urn:o")]
)
MESSAGES = [
    KP.message("JOIN"),
    KP.message("INSERT", KP.parameter("query", TRIPLES, "RDF-M3")),
    b'<?xml version="1.0"?>' + KP.message("INSERT", KP.parameter("query", "<?xml v?><r:RDF/>")),
]
PIECES = [b"<", b">", b"]]>", b"<![CDATA[", b"&e;", b"&#0;", b"\xff", b"<?xml ", b"<triple>", b""]


def framed(stream, cuts=()):
    framer, edges = Framer(), [0, *sorted(cuts), len(stream)]
    pieces = (stream[start:end] for start, end in pairwise(edges))
    return [message for piece in pieces for message in framer.feed(piece)]


@given(st.lists(st.sampled_from(MESSAGES), max_size=3), st.lists(st.integers(0, 1200), max_size=40))
def test_messages_are_the_same_however_the_stream_is_cut(messages, cuts):
    stream = b" \n".join(messages)
    assert framed(stream, cuts) == framed(stream)
    assert len([parse_request(each) for each in framed(stream)]) == len(messages)


def test_a_stream_may_come_byte_by_byte():
    stream = b"\xef\xbb\xbf" + b"".join(MESSAGES)
    _, second, third = map(parse_request, framed(stream, range(len(stream))))
    assert second.patterns("query")[0] == (
        node_for("room1"),
        None,
        Literal("</SSAP_message><?xml é"),
    )
    assert third.document("query") == "<r:RDF/>"


@settings(max_examples=200)
@given(
    st.sampled_from(MESSAGES),
    st.lists(
        st.tuples(st.integers(0, 600), st.integers(0, 30), st.sampled_from(PIECES) | st.binary()),
        min_size=1,
        max_size=3,
    ),
)
def test_a_damaged_message_is_read_or_refused_in_well_formed_xml(message, edits):
    for start, length, piece in edits:
        message = message[:start] + piece + message[start + length :]
    reply = replies.message("CONFIRM", salvaged_headers(message), {})
    assert ElementTree.fromstring(reply.decode("ascii")).tag == "SSAP_message"
    with suppress(SibError):
        for request in map(parse_request, framed(message)):
            request.document("query")
            request.patterns("query")


@given(st.text(min_size=1).map(str.strip).filter(bool), st.text())
def test_any_name_and_text_stay_what_they_are(name, text):
    node = node_for(name)
    assert name_of(node) == name or name.partition(":")[0] in BUILT_IN_PREFIXES
    (pattern,) = parse_query(sparql_for([(node, None, Literal(text))])).where.patterns
    assert (pattern[0], pattern[2]) == (node, Literal(text))


def test_size_and_depth_are_limited():
    with pytest.raises(LimitExceeded, match="16 MiB"):
        framed(b"<SSAP_message><![CDATA[" + b"x" * MOST_BYTES, range(0, MOST_BYTES, 1 << 16))
    with pytest.raises(LimitExceeded, match="nests"):
        parse_request(b"<SSAP_message>" + b"<a>" * 100_000)
