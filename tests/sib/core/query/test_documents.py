import json
import random
import socket
import threading

import pytest
from pyoxigraph import BlankNode, RdfFormat

from sib.core.query.documents import MOST_CONTEXT_TERMS, decoded, in_parts, read_document
from sib.errors import BadInput, LimitExceeded

TURTLE, XML, JSON_LD = RdfFormat.TURTLE, RdfFormat.RDF_XML, RdfFormat.JSON_LD
OPENING = '<rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#" xmlns="urn:x:">'
CITY = '<rdf:Description rdf:about="urn:a"><name>Forlì</name></rdf:Description>'


@pytest.mark.parametrize(
    ("format_", "text", "reason"),
    [
        (TURTLE, "<urn:a> <urn:b> 1 .\n<urn:a> oops 2 .", "line 2, column 9"),
        (TURTLE, "<urn:a> <urn:b> <room1> .", "<room1> is a relative IRI"),
        (JSON_LD, '{"@id": "room1", "urn:b": 1}', "<room1> is a relative IRI"),
        (JSON_LD, '{"@id": "urn:a",\n "urn:b": ', "line 2, column 11"),
        (XML, f"{OPENING}\n{CITY}", "line 2, column"),
        (XML, f'<!DOCTYPE r [<!ENTITY a "b">]>{OPENING}</rdf:RDF>', "entities and DTDs are off"),
        (XML, f'<!DOCTYPE r SYSTEM "r.dtd">{OPENING}</rdf:RDF>', "entities and DTDs are off"),
        (TURTLE, "<urn:a> <urn:b> " + "<<( <urn:a> <urn:b> " * 100_000, "triple terms"),
        (TURTLE, "<urn:a> <urn:b> 1 {| <urn:c> 2 |} .", "triple terms"),
    ],
    ids=lambda value: str(value)[:25],
)
def test_a_bad_document_is_refused_with_its_reason(format_, text, reason):
    with pytest.raises(BadInput, match=reason):
        read_document(text, format_)


@pytest.mark.parametrize(
    ("format_", "text"),
    [
        (TURTLE, "<urn:a> <urn:b> " + "[ <urn:b> " * 100_000),
        (TURTLE, "<urn:a> <urn:b> " + "( ']' " * 100_000),
        (JSON_LD, '{"urn:b]": ' * 100_000),
        (XML, OPENING + "<a>" * 100_000),
        (TURTLE, f"@prefix : <urn:{'x' * 100_000}> . :a :b " + ":c, " * 100_000 + ":c ."),
        (JSON_LD, json.dumps({"@context": {f"t{n}": f"t{n + 1}" for n in range(100_000)}})),
    ],
    ids=lambda value: str(value)[:25],
)
def test_what_could_exhaust_the_broker_is_refused(format_, text):
    with pytest.raises(LimitExceeded):
        read_document(text, format_)


def test_the_longest_chain_of_terms_fits_the_brokers_stack():
    last = MOST_CONTEXT_TERMS - 1
    context = {**{f"t{n}": f"t{n + 1}" for n in range(last)}, f"t{last}": "urn:b"}
    text, quads = json.dumps({"@context": context, "@id": "urn:a", "t0": 1}), []
    before = threading.stack_size(64 << 20)
    thread = threading.Thread(target=lambda: quads.extend(read_document(text, JSON_LD)))
    thread.start()
    threading.stack_size(before)
    thread.join()
    assert [quad.predicate.value for quad in quads] == ["urn:b"]


def test_no_context_is_fetched():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        url = f"http://127.0.0.1:{listener.getsockname()[1]}/context"
        for context in (url, [{}, url], {"@import": url}, {"t": {"@id": "urn:t", "@context": url}}):
            with pytest.raises(BadInput, match="does not fetch"):
                read_document(json.dumps({"@context": context, "urn:b": 1}), JSON_LD)
        listener.setblocking(False)
        with pytest.raises(BlockingIOError):
            listener.accept()


def test_brackets_in_text_do_not_count_and_literals_are_normal():
    many = "[(<<{" * 100
    text = f"# {many}\n<urn:a{'(' * 100}> <urn:b> '{many}', '''\n{many}''', 01 ."
    assert [quad.object.value for quad in read_document(text, TURTLE)] == [many, "\n" + many, "1"]


@pytest.mark.parametrize("encoding", ["UTF-8", "ISO-8859-1", "windows-1252", "UTF-16"])
def test_xml_is_read_in_the_encoding_it_declares(encoding):
    text = f'<?xml version="1.0" encoding="{encoding}"?>{OPENING}{CITY}</rdf:RDF>'
    (quad,) = read_document(decoded(text.encode(encoding)), XML)
    assert quad.object.value == "Forlì"


def test_a_wrong_or_unknown_charset_is_refused():
    with pytest.raises(BadInput, match="line 2 is not utf-8"):
        decoded("\nForlì".encode("latin-1"))
    with pytest.raises(BadInput, match="not supported"):
        decoded(b"x", "zlib")


def test_the_count_of_triples_is_limited():
    assert len(read_document("<a:a> <a:b> 1, 2 .", TURTLE, most=2)) == 2
    with pytest.raises(LimitExceeded, match="in parts"):
        read_document("<a:a> <a:b> 1, 2, 3 .", TURTLE, most=2)


@pytest.mark.parametrize("seed", range(5))
def test_no_blank_node_or_description_is_cut_by_parts(seed):
    choose, nodes = random.Random(seed).choice, [f"_:b{n}" for n in range(100)]
    nodes += [f"<urn:n{n}>" for n in range(100)]
    quads = read_document(
        "".join(f"{choose(nodes)} <urn:p> {choose(nodes)} ." for _ in range(150)), TURTLE
    )
    parts = list(in_parts(quads, 10))
    assert len(parts) > 5
    assert sorted(str(quad) for part in parts for quad in part) == sorted(map(str, quads))
    owned = [
        {q.subject for q in part} | {q.object for q in part if isinstance(q.object, BlankNode)}
        for part in parts
    ]
    assert sum(map(len, owned)) == len(set().union(*owned))
