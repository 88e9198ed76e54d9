import json
import socket
from datetime import timedelta

from prometheus_client.parser import text_string_to_metric_families

from ontology import Acknowledgement, Alarm, Origin, Patient, Severity
from ontology.care import Delivery, DeliveryState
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


def test_metrics_show_failed_pages_and_the_oldest_unacknowledged_alarm(broker, subject):
    token, now = new_token(broker, "reader", subject), broker.sib.now()

    def paging():
        with broker.http(token) as http:
            families = text_string_to_metric_families(http.get("/metrics").text)
        return {(s.name, *s.labels.values()): s.value for f in families for s in f.samples}

    def alarm(hours, **more):
        said = {"kind": "fall", "message": "A fall.", "severity": Severity.SEVERE, **more}
        return Alarm(subject=subject, start=now - timedelta(hours=hours), **said)

    before = paging()
    waiting, answered, imported = alarm(1e5), alarm(2e5), alarm(3e5, origin=Origin.IMPORT)
    about = {"subject": subject, "severity": Severity.SEVERE, "time": now}
    pages = [
        Delivery(**about, alarm=waiting.iri, recipient=str(n), level=0, state=state, attempts=1)
        for n, state in enumerate(map(DeliveryState, ("sent", "retrying", "retrying", "failed")))
    ]
    taken = Acknowledgement(**about, alarm=answered.iri, by="x")
    broker.sib.publish(*(records := (waiting, answered, imported, taken, *pages)))
    after = paging()
    broker.sib.withdraw(*(each.iri for each in records))
    assert after["sibilla_oldest_unacknowledged_alarm_seconds",] // 3600 == 1e5
    counts = (
        ("sibilla_unacknowledged_alarms",),
        ("sibilla_failed_pages", "retrying"),
        ("sibilla_failed_pages", "failed"),
    )
    assert [after[each] - before[each] for each in counts] == [1, 2, 1]
