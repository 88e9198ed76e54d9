import json
import socket

from prometheus_client.parser import text_string_to_metric_families

from ontology import Patient
from sib import Processor
from tests.support.credentials import new_token
from tests.support.running import running


async def test_metrics_show_a_processors_lag_only_within_the_grant(broker, subject):
    processor = Processor(subject)

    @processor.on_records(Patient, id=subject)
    async def ignore(kp, patient):
        pass

    def metrics(token=None):
        with broker.http(token) as http:
            families = text_string_to_metric_families(http.get("/metrics").text)
        samples = (sample for family in families for sample in family.samples)
        return {s.name: s.value for s in samples if s.labels.get("processor", subject) == subject}

    async with running(processor, broker):
        pass
    seq = broker.sib.publish(Patient(id=subject))
    whole, narrow = metrics(), metrics(new_token(broker, "reader", "someone-else"))
    assert whole["sibilla_processor_lag_seconds"] > narrow["sibilla_processor_lag_seconds"] == 0
    assert whole["sibilla_changes_total"] >= seq
    assert "sibilla_changes_total" not in narrow
    with broker.http() as http:
        assert http.get("/health").json() == {"status": "ok"}


def test_the_web_servers_own_complaints_are_logged_as_json(broker):
    with socket.create_connection(("127.0.0.1", broker.port)) as client:
        client.sendall(b"not HTTP\r\n\r\n")
        assert client.recv(100).startswith(b"HTTP/1.1 400")
    line, *_ = (line for line in broker.log.read_text().splitlines() if "Invalid HTTP" in line)
    assert json.loads(line)["logger"] == "uvicorn.error"
