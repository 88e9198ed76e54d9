"""Tries every route in routes.txt with every role, and fails if the table lacks a route."""

import json
import re
import uuid
from contextlib import ExitStack
from pathlib import Path
from types import SimpleNamespace
from typing import NamedTuple
from urllib.parse import parse_qsl

import httpx
import pytest
from fastapi.routing import iter_route_contexts
from starlette.routing import Mount
from starlette.staticfiles import StaticFiles
from websockets.sync.client import connect

from adapters.simulators.bending import BendingTest
from ontology import Device, subject_iri
from sib.base import wire
from sib.core.grants import Role
from sib.core.limits import Limits
from sib.server.app import create_app
from sib.server.settings import Settings
from tests.sib.access.ward import alarm_of, curve_of, gauging_of, patient, station, stream_of
from tests.support.credentials import new_token
from tests.support.server import Server
from tests.support.sockets import subscribe

ROLES = {role.value for role in Role}
GROUPS = {
    "anyone": {"stranger", *ROLES},
    "all": ROLES,
    "readers": ROLES - {"device"},
    "writers": ROLES - {"reader"},
}
SECRET = "Riservato"


class Line(NamedTuple):
    method: str
    target: str
    who: str
    body: str = ""


LINES = [
    Line(*line.split(None, 3))
    for line in Path(__file__).with_name("routes.txt").read_text().splitlines()
    if line and not line.startswith("#")
]


@pytest.fixture(scope="module")
def ward(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("routes"), "--kp", "none") as server, ExitStack() as stack:
        for subject, name in (("anna", "Anna"), ("bruno", SECRET)):
            server.sib.publish(*patient(subject, name), *station(subject, name))
        server.sib.publish(Device(id="strap"))
        # The least first: repeating another's write may change nothing, and so pass.
        limited = ("reader", "device", "processor", "clinician")
        tokens = {role: new_token(server, role, "anna", "anna-river") for role in limited}
        tokens = {"stranger": None, **tokens, "admin": server.token}
        http = stack.enter_context(httpx.Client(base_url=server.url, timeout=60, trust_env=False))
        paths = BendingTest(cycles=3).write(tmp_path_factory.mktemp("test"))
        files = [("files", (path.name, path.read_bytes())) for path in paths]
        yield SimpleNamespace(server=server, tokens=tokens, http=http, files=files)


def send(ward, line, caller, subject):
    """The status and the text of the answer."""
    values = {
        "@ID": subject,
        "@IRI": subject_iri(subject),
        "@STREAM": stream_of(subject).iri,
        "@ALARM": alarm_of(subject).iri,
        "@GAUGING": gauging_of(subject).iri,
        "@CURVE": curve_of(subject).iri,
        "@NEW": f"n{uuid.uuid4().hex[:8]}",
        "@TOKEN": ward.tokens["reader"],
    }
    target, body = (
        re.sub("|".join(values), lambda found: values[found[0]], text)
        for text in (re.sub(r"\{.*?\}", f"of-{caller}", line.target), line.body)
    )
    token = ward.tokens[caller]
    if line.method == "WS":
        with connect(ward.server.url.replace("http", "ws") + target) as socket:
            reply = subscribe(socket, body, token)
        return reply.get("status_code", 200), json.dumps(reply)
    kind, _, content = body.partition(":")
    media_type = {
        "form": "application/x-www-form-urlencoded",
        "json": "application/json",
        "sdk": wire.MEDIA_TYPE,
    }.get(kind, kind)
    headers = {"Content-Type": media_type, "Authorization": token and f"Bearer {token}"}
    ward.http.cookies.clear()
    sent = {"content": wire.pack(json.loads(content)) if kind == "sdk" else content}
    if kind == "files":
        sent, headers["Content-Type"] = {"data": dict(parse_qsl(content)), "files": ward.files}, ""
    answer = ward.http.request(
        line.method,
        target,
        **sent,
        headers={name: value for name, value in headers.items() if value},
    )
    return answer.status_code, answer.text


def test_the_table_has_every_route_and_role(ward):
    broker = SimpleNamespace(
        bare=False,
        audit=None,
        credentials=None,
        limits=Limits(),
        log=SimpleNamespace(is_shared=False),
    )
    served = set()
    for context in iter_route_contexts(create_app(broker, Settings(), "").routes):
        route = context.original_route
        if not (isinstance(route, Mount) and isinstance(route.app, StaticFiles)):
            served |= {(method, context.path) for method in context.methods or ["WS"]}
    assert set(ward.tokens) == GROUPS["anyone"]
    listed = {(line.method, line.target.partition("?")[0]) for line in LINES}
    assert listed == {route for route in served if route[0] != "HEAD"}


@pytest.mark.parametrize("line", LINES, ids=lambda line: f"{line.method} {line.target}")
def test_a_route_admits_just_its_roles_and_keeps_their_grant(ward, line):
    def brunos():
        triples = """CONSTRUCT { ?s ?p ?o }
            FROM subject:bruno FROM subject:bruno-river { ?s ?p ?o }"""
        lines = ward.server.sib.query_as("application/n-triples", triples).splitlines()
        return {each for each in lines if not re.match(rb"<urn:sibilla:(Summary|Latest)", each)}

    def tried(caller, subject):
        status, text = send(ward, line, caller, subject)
        assert status < 500, (caller, text)
        assert caller == "admin" or SECRET not in text, caller
        return status

    if re.search("@GAUGING|@CURVE", line.target + line.body):
        ward.server.sib.publish(gauging_of("anna"), curve_of("anna"))
    may_write, limited = line.method != "GET", [each for each in ward.tokens if each != "admin"]
    before, statuses = may_write and brunos(), {}
    for caller in limited:
        statuses[caller] = tried(caller, "anna")
        if caller != "stranger" and re.search("@(?!NEW)", line.target + line.body):
            tried(caller, "bruno")
    assert not may_write or brunos() == before
    statuses["admin"] = tried("admin", "anna")
    admitted = {caller for caller, status in statuses.items() if status not in (401, 403)}
    assert admitted == {"admin", *GROUPS.get(line.who, line.who.split("+"))}, statuses
