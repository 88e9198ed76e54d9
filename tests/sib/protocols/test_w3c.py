"""The W3C SPARQL 1.1 test suite, over HTTP against `sib serve --bare`."""

import csv
import json
import re
import uuid
from collections import Counter
from urllib.parse import quote

import pyoxigraph as ox
import pytest

from tests.support import w3c
from tests.support.sepa import Sepa, follow
from tests.support.server import Server
from tests.support.w3c import Manifest, local, path_of

# Each must fail, or be taken off this list. The faults are in Oxigraph's evaluator.
KNOWN_FAILURES = {
    "aggregates": {
        "agg-groupconcat-04": "GROUP_CONCAT keeps a language tag that all its values share",
        "agg-groupconcat-06": "GROUP_CONCAT keeps a language tag that all its values share",
        "agg-empty-group-count-graph": "a subquery inside GRAPH ?g runs once, not once a graph",
    },
    "bindings": {"graph": "GRAPH ?g leaves ?g unbound when it holds no triple pattern"},
    "functions": {"bnode01": "BNODE(text) gives one node for the text, not one a solution"},
    "negation": {"graph-minus": "MINUS takes the variable of an enclosing GRAPH for shared"},
    "property-path": {
        f"zero_or_{kind}_set_{end}": "a path of no steps matches only terms that are in the graph"
        for kind in ("more", "one")
        for end in ("start", "end")
    },
}
FOLDERS = {
    "add": 8,
    "aggregates": 47,
    "basic-update": 13,
    "bind": 10,
    "bindings": 11,
    "cast": 6,
    "clear": 4,
    "construct": 7,
    "copy": 6,
    "csv-tsv-res": 6,
    "delete": 19,
    "delete-data": 6,
    "delete-insert": 17,
    "delete-where": 6,
    "drop": 4,
    "exists": 6,
    "functions": 75,
    "graph-store-protocol": 13,
    "grouping": 6,
    "json-res": 4,
    "move": 6,
    "negation": 12,
    "project-expression": 7,
    "property-path": 33,
    "protocol": 34,
    "subquery": 14,
    "syntax-query": 94,
    "syntax-update-1": 54,
    "syntax-update-2": 1,
    "update-silent": 13,
}
"""With the number of tests in each."""
STATUSES = {"OK": "200", "Created": "201", "NoContent": "204", "NotFound": "404"}
EVERYTHING = "SELECT * { { ?s ?p ?o } UNION { GRAPH ?g { ?s ?p ?o } } }"


@pytest.fixture(scope="module")
def suite(data):
    return data / "w3c" / "sparql11"


@pytest.fixture(scope="module")
def bare(suite, tmp_path_factory):
    with Server(tmp_path_factory.mktemp("bare"), "--bare") as server:
        yield server


@pytest.fixture(scope="module")
def http(bare):
    with bare.http() as client:
        yield client


def post(http, kind, text, accept="*/*"):
    headers = {"Content-Type": f"application/sparql-{kind}", "Accept": accept}
    return http.post(f"/{kind}", content=text.encode(), headers=headers)


def sparql_in(file):
    return f"BASE <{file.value}> " + path_of(file).read_bytes().decode()


def graphs_of(manifest, node):
    """Each as its name, None for the default graph, and its file."""
    graphs = [(None, file) for file in manifest.all(node, "data")]
    for each in manifest.all(node, "graphData"):
        name = manifest.one(each, "label") or each
        graphs.append((name.value, manifest.one(each, "graph") or each))
    return graphs


def load(http, graphs):
    post(http, "update", "DROP ALL").raise_for_status()
    for name, file in graphs:
        format_ = ox.RdfFormat.from_extension(path_of(file).suffix[1:])
        http.put(
            "/store",
            params={"base": file.value, **({"graph": name} if name else {"default": ""})},
            content=path_of(file).read_bytes(),
            headers={"Content-Type": format_.media_type},
        ).raise_for_status()


def quads_in(file, name=None):
    graph = ox.NamedNode(name) if name else ox.DefaultGraph()
    quads = ox.parse(path=path_of(file), base_iri=file.value, rename_blank_nodes=True)
    return [ox.Quad(*quad.triple, graph) for quad in quads]


def check_query(bare, http, manifest, test):
    action, result = manifest.one(test, "action"), manifest.one(test, "result")
    file, graphs = manifest.one(action, "query"), graphs_of(manifest, action)
    text, suffix = sparql_in(file), path_of(result).suffix[1:]
    for name in re.findall(r"FROM (?:NAMED )?<([\w-]+\.ttl)>", text):
        iri = path_of(file).with_name(name).as_uri()
        graphs.append((iri, ox.NamedNode(iri)))
    load(http, graphs)
    format_ = ox.QueryResultsFormat.from_extension(suffix)
    accept = format_.media_type if format_ else "application/sparql-results+json, text/turtle"
    reply = post(http, "query", text, accept)
    assert reply.status_code == 200, reply.text
    if reply.headers["content-type"].startswith("text/turtle"):
        answer = ox.parse(reply.content, ox.RdfFormat.TURTLE)
        assert w3c.canonical(answer) == w3c.canonical(quads_in(result))
    elif suffix == "csv":
        assert cells(reply.text) == cells(path_of(result).read_text())
    else:
        expected = (
            w3c.results(path_of(result).read_bytes(), format_)
            if format_
            else w3c.results_in_rdf(quads_in(result))
        )
        answer = w3c.results(reply.content, format_ or ox.QueryResultsFormat.JSON)
        ordered = bool(format_) and "ORDER BY" in text.upper().rpartition("}")[2]
        assert w3c.same_results(answer, expected, ordered=ordered), (answer, expected)


def cells(text):
    def value(cell):
        if re.fullmatch(r"-?[\d.]+(E\d+)?", cell):
            return float(cell)
        return "_:" if cell.startswith("_:") else cell

    rows = csv.DictReader(text.splitlines())
    return [{name: value(cell) for name, cell in row.items()} for row in rows]


def check_update(bare, http, manifest, test):
    action, result = manifest.one(test, "action"), manifest.one(test, "result")
    with Sepa(bare) as sepa:
        held = Counter()
        follow(held, sepa.subscribe(EVERYTHING))
        load(http, graphs_of(manifest, action))
        reply = post(http, "update", sparql_in(manifest.one(action, "request")))
        assert reply.status_code == 200, reply.text
        dump = http.get("/store", headers={"Accept": "application/n-quads"}).content
        expected = [q for name, file in graphs_of(manifest, result) for q in quads_in(file, name)]
        assert w3c.canonical(ox.parse(dump, ox.RdfFormat.N_QUADS)) == w3c.canonical(expected)

        last = f"urn:last:{uuid.uuid4()}"
        post(http, "update", f"INSERT DATA {{ <{last}> <{last}> 1 }}").raise_for_status()
        while not any(last in row for row in held):
            follow(held, sepa.next())
    rows = post(http, "query", EVERYTHING).json()["results"]["bindings"]
    assert held == Counter(json.dumps(row, sort_keys=True) for row in rows)


def check_syntax(bare, http, manifest, test):
    file, positive = manifest.one(test, "action"), "Positive" in manifest.one(test, "type").value
    text = sparql_in(file)
    # A client that expects a refusal cannot know which kind of answer to accept.
    accept = "*/*" if positive else "application/sparql-results+json"
    reply = post(http, "update" if file.value.endswith(".ru") else "query", text, accept)
    reason = "" if reply.is_success else reply.json()["error_description"]
    if positive:
        # These are read, and then refused for what they ask.
        assert not reason or re.search("(LOAD|SERVICE) is off|add SILENT|custom function", reason)
    else:
        assert reply.status_code == 400
        assert re.match(r"SPARQL syntax error at line \d+, column \d+", reason), reason


def check_protocol(bare, http, manifest, test):
    load(http, graphs_of(manifest, test))
    location = ""
    for request in manifest.items(manifest.one(test, "action"), "requests"):
        path = manifest.one(request, "absolutePath").value.replace("$LOCATION$", quote(location))
        reply = http.request(
            manifest.one(request, "methodName").value,
            re.sub("^/gsp", "/store", re.sub("^/sparql/", "/sparql", path)),
            headers=headers_of(manifest, request),
            content=body_of(manifest, request),
        )
        expected = manifest.one(request, "resp")
        statuses = [local(each) for each in manifest.all(expected, "expectedStatus")]
        patterns = [STATUSES.get(each) or each[-3] + ".." for each in statuses]
        assert re.fullmatch("|".join(patterns), str(reply.status_code)), reply.text
        for name, value in headers_of(manifest, expected).items():
            assert reply.headers[name] == value
        if manifest.one(expected, "expectedLocation"):
            location = reply.headers["location"]
        if (body := body_of(manifest, expected)) is not None:
            got, wanted = (ox.parse(each, ox.RdfFormat.TURTLE) for each in (reply.content, body))
            assert w3c.canonical(got) == w3c.canonical(wanted)
        if (kind := manifest.one(expected, "expectedFormat")) is not None:
            media_type = reply.headers["content-type"]
            if kind.value == "RDF":
                list(ox.parse(reply.content, ox.RdfFormat.from_media_type(media_type)))
            else:
                got = w3c.results(reply.content, ox.QueryResultsFormat.from_media_type(media_type))
                assert isinstance(got, bool) == (kind.value == "boolean")
        if (boolean := manifest.one(expected, "expectedBoolean")) is not None:
            assert reply.json()["boolean"] == (boolean.value == "true")


def headers_of(manifest, message):
    return {
        manifest.one(header, "fieldName").value: manifest.one(header, "fieldValue").value
        for header in manifest.items(message, "headers")
    }


def body_of(manifest, message):
    if (body := manifest.one(message, "body")) is not None:
        encoding = manifest.one(body, "characterEncoding").value
        return manifest.one(body, "chars").value.encode(encoding)
    return None


CHECKS = {
    "QueryEvaluation|CSVResultFormat": check_query,
    "UpdateEvaluation": check_update,
    "Syntax": check_syntax,
    "Protocol": check_protocol,
}


@pytest.mark.parametrize("folder", FOLDERS)
def test_the_w3c_suite(suite, bare, http, folder):
    failures, count = {}, 0
    for path in sorted((suite / folder).glob("manifest*.ttl")):
        if "mf:entries" not in path.read_text():
            continue
        manifest = Manifest(path)
        for test in manifest.entries:
            kind = manifest.one(test, "type").value
            (check,) = (check for kinds, check in CHECKS.items() if re.search(kinds, kind))
            count += 1
            try:
                check(bare, http, manifest, test)
            except AssertionError as error:
                failures[local(test)] = str(error)[:300]
    known = KNOWN_FAILURES.get(folder, {})
    assert set(failures) == set(known), "\n".join(map(str, failures.items()))
    assert count == FOLDERS[folder]


def test_no_folder_of_the_suite_is_left_out(suite):
    # The service description's manifest only names its tests: see test_sparql.py.
    folders = {path.name for path in suite.iterdir() if path.is_dir()}
    assert folders == {*FOLDERS, "service-description"}
