import codecs
from datetime import UTC, datetime

import pytest
from pyoxigraph import RdfFormat, parse

from ontology import SIB, Patient, Stream
from sib import Chunk
from tests.support.server import eventually
from tests.support.w3c import canonical

TURTLE = '@prefix : <urn:x:> .\n:city :name "Forlì" ;\n  :says """two\nlines""" .\n'
XML = (
    '<?xml version="1.0" encoding="ISO-8859-1"?>\n'
    '<rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#" xmlns="urn:x:">\n'
    '<rdf:Description rdf:about="urn:x:city"><name>Forlì</name><says>two\nlines</says>'
    "</rdf:Description></rdf:RDF>"
)


@pytest.fixture
def graph(subject):
    return f"urn:graph:{subject}"


def objects(broker, graph):
    rows = broker.sib.query(f"SELECT ?o {{ GRAPH <{graph}> {{ ?s ?p ?o }} }}")
    return sorted(row["o"] for row in rows)


def test_files_as_people_save_them_give_the_same_triples(broker, graph, tmp_path):
    files = {
        "plain.ttl": TURTLE.encode(),
        "notepad.TTL": codecs.BOM_UTF8 + TURTLE.replace("\n", "\r\n").encode(),
        "powershell.ttl.txt": TURTLE.replace("\n", "\r\n").encode("utf-16"),
        "declared.owl": XML.encode("latin-1"),
        "saved again.rdf": XML.encode("utf-16"),
        "no suffix": '{"@id": "urn:x:city", "urn:x:name": "Forlì", "urn:x:says": "two\\nlines"}',
    }
    for name, data in files.items():
        (tmp_path / name).write_bytes(data if isinstance(data, bytes) else data.encode())
    done = broker.run("load", "--graph", graph, *(tmp_path / name for name in files))
    assert done.stdout.count(": 2 triples\n") == len(files)
    assert objects(broker, graph) == ["Forlì", "two\nlines"]


def test_a_bad_file_is_left_out_whole_and_the_rest_are_loaded(broker, graph, tmp_path):
    files = {
        "cut.ttl": (TURTLE + ":city :size ").encode(),
        "legacy.ttl": TURTLE.encode("cp1252"),
        "empty.ttl": b"\r\n",
        "good.nt": b'<urn:a> <urn:b> "good" .',
    }
    for name, data in files.items():
        (tmp_path / name).write_bytes(data)
    paths = [tmp_path / name for name in (*files, "missing.ttl")]
    done = broker.run("load", "--graph", graph, *paths, check=False)
    assert done.returncode == 1
    assert "cut.ttl: Turtle syntax error at line 5" in done.stderr
    assert "legacy.ttl: line 2 is not Unicode text: save it" in done.stderr
    assert "empty.ttl: it is empty" in done.stderr
    assert "missing.ttl: it cannot be read" in done.stderr
    assert objects(broker, graph) == ["good"]


@pytest.mark.parametrize("flags", [[], ["--in-parts"]])
def test_a_blank_node_is_one_node_across_a_large_file(broker, graph, tmp_path, flags):
    filler = "".join(f'<urn:n:{n // 10}> <urn:pad> "{n}" <{graph}> .\n' for n in range(10_100))
    path = tmp_path / "large.nq"
    path.write_text(f'_:b <urn:first> "1" <{graph}> .\n{filler}_:b <urn:last> "2" <{graph}> .\n')
    assert "10,102 triples" in broker.run("load", path, *flags).stdout
    joined = f"ASK {{ GRAPH <{graph}> {{ ?b <urn:first> ?x; <urn:last> ?y }} }}"
    assert broker.sib.query(joined) == [{"boolean": True}]
    broker.sib.update(f"DROP GRAPH <{graph}>")


def test_a_subjects_graph_may_be_named_as_a_query_prints_it(broker, subject, tmp_path):
    (tmp_path / "note.nt").write_text('<urn:a> <urn:b> "private" .')
    broker.run("load", tmp_path / "note.nt", "--graph", f"subject:{subject}")
    assert objects(broker, f"urn:sibilla:subject:{subject}") == ["private"]


def test_a_graph_is_replaced_but_not_by_an_empty_file(broker, graph, tmp_path):
    broker.sib.update(f"INSERT DATA {{ GRAPH <{graph}> {{ <urn:a> <urn:b> 'old' }} }}")
    path = tmp_path / "export.nt"
    for text, status in (('<urn:a> <urn:b> "new" .', 0), ("", 1)):
        path.write_text(text)
        done = broker.run("load", path, "--graph", graph, "--replace", check=False)
        assert (done.returncode, objects(broker, graph)) == (status, ["new"])


def test_the_dump_of_a_space_loads_into_another(serve, tmp_path):
    source = serve("--kp", "none")
    stream = Stream(subject="p", observed_property=SIB.HeartRate)
    source.sib.publish(Patient(id="p"), stream, Chunk(stream.iri, [datetime.now(UTC)], [61.0]))
    eventually(lambda: source.sib.query("SELECT ?o { ?o a sib:LatestObservation }"))
    source.sib.update("INSERT DATA { <urn:a> <urn:b> [ <urn:c> 'x\\r\\n\"'@en ] }")
    path = tmp_path / "space.trig"
    source.run("dump", path)
    dumped = canonical(parse(path=path))
    assert len(dumped) > 8

    source.sib.update("DROP ALL")
    source.run("load", path)
    again = source.run("dump", "--format", "nquads").stdout
    assert canonical(parse(again, RdfFormat.N_QUADS)) == dumped


def test_a_failed_dump_leaves_the_earlier_file(broker, tmp_path):
    path = tmp_path / "graph.ttl"
    path.write_text("earlier")
    assert "no graph" in broker.run("dump", path, "--graph", "urn:none", check=False).stderr
    assert "give --graph" in broker.run("dump", path, check=False).stderr
    assert [each.read_text() for each in tmp_path.iterdir()] == ["earlier"]
