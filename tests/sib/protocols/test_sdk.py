import pytest

from ontology import SIB, Stream
from sib import SibError
from sib.base import wire
from tests.support.faults import Faults

_REGISTRATION = {"description": None, "parameters": {}, "per_subject": True, "triggers": {}}
_PERIOD = {"start": 0, "end": 1, "most": 1, "newest_first": True, "topics": []}


def test_the_brokers_own_fault_is_logged_and_not_blamed_on_the_client(serve, tmp_path):
    faults = Faults(tmp_path)
    server = serve("--kp", "none", env=faults.env)
    server.sib.publish(stream := Stream(subject="p", observed_property=SIB.Ecg))
    faults.set("blocks")
    with pytest.raises(SibError, match=r"the broker failed on this request \(KeyError\)") as raised:
        server.sib.signal(stream.iri)
    assert raised.type is SibError
    assert "KeyError at" in server.log.read_text()


@pytest.mark.parametrize(
    ("method", "path", "message"),
    [
        ("POST", "writes", 1),
        ("POST", "writes", [{"steps": 1, "id": None, "origin": "live"}]),
        ("POST", "writes", [{"steps": [], "id": None, "origin": "dead"}]),
        ("POST", "blocks", {"stream": "urn:s"}),
        ("POST", "blocks", {"stream": "urn:s", "start": 0, "end": 1 << 63}),
        ("POST", "timeline", {**_PERIOD, "subjects": [None]}),
        ("POST", "processors/any/inbox", {"worker": "w", "wait_s": "long", "busy": []}),
        ("PUT", "processors/any", {**_REGISTRATION, "triggers": {"t": 1}}),
        ("PUT", "processors/any", {**_REGISTRATION, "parameters": {"p": b"bytes"}}),
    ],
)
def test_a_malformed_message_is_the_clients_fault(broker, method, path, message):
    with broker.http() as http:
        sent = {"content": wire.pack(message), "headers": {"Content-Type": wire.MEDIA_TYPE}}
        assert http.request(method, f"/api/{path}", **sent).status_code == 400
