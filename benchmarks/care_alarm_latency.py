"""From sending the deciding reading to the webhook's receiving the alarm. Target: 250 ms.

Its peer is Apprise alone, called straight from this process: the least that it could take.
"""

import statistics
import tempfile
import time
from datetime import timedelta
from pathlib import Path

from kps.platform.notifier.sending import send
from ontology import SIB, Alarm, Patient, Severity, Stream
from sib import Chunk
from tests.support.server import Server, eventually
from tests.support.webhook import Webhook

PATIENTS, PERSISTENCE_S = 40, 30


def latency_ms(server: Server, hook: Webhook, subject: str) -> float:
    sib, start = server.sib, server.sib.now() - timedelta(seconds=PERSISTENCE_S)
    pulse = Stream(subject=subject, observed_property=SIB.HeartRate)
    level = Stream(subject=subject, observed_property=SIB.ActivityLevel)

    def at_rest(second: int, count: int) -> list[Chunk]:
        first = start + timedelta(seconds=second)
        pairs = ((pulse, 125), (level, 0.01))
        return [Chunk.regular(stream.iri, first, 1, [value] * count) for stream, value in pairs]

    sib.publish(Patient(id=subject), pulse, level, *at_rest(0, PERSISTENCE_S))
    server.settle("vitals", "notifier")
    assert not sib.records(Alarm, subject=subject)
    began = time.perf_counter()
    sib.publish(*at_rest(PERSISTENCE_S, 1))
    return 1000 * (eventually(lambda: hook.about(subject))[0]["at"] - began)


def direct_ms(hook: Webhook) -> float:
    began = time.perf_counter()
    assert send(hook.url("/direct"), "direct", "direct", Severity.SEVERE)
    return 1000 * (hook.received[-1]["at"] - began)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder, Webhook() as hook:
        server = Server(Path(folder), env={"SIB_NOTIFY": hook.url("/nurse")})
        try:
            server.settle("vitals", "notifier")
            ours = [latency_ms(server, hook, f"p{n:03}") for n in range(PATIENTS)]
            server.settle("vitals", "notifier")
        finally:
            server.sib.close()
            server.stop()
        assert len(hook.received) == PATIENTS
        direct = [direct_ms(hook) for _ in range(PATIENTS + 1)][1:]
    for name, taken in (("Sibilla, reading to webhook", ours), ("Apprise alone", direct)):
        print(f"{name:28} median {statistics.median(taken):6.1f} ms, worst {max(taken):6.1f} ms")


if __name__ == "__main__":
    main()
