"""From publishing 50 ms of acceleration over MQTT to a gateway's detector being given it.

The peer is a bare paho subscriber to the same messages. The gateway meanwhile spools every sample
and delivers it to a real broker. It needs the system package mosquitto.
"""

import asyncio
import json
import tempfile
import time
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
from paho.mqtt.client import CallbackAPIVersion, Client

from adapters.gateway.detectors import Detectors
from adapters.gateway.service import Gateway
from benchmarks.harness import sibilla
from ontology import Assignment, Device, Patient, Stream
from tests.support.mosquitto import Mosquitto
from tests.support.server import Server

MESSAGES, PERIOD_S, SAMPLES = 200, 0.05, 10
MEASURE = {"field": ["x", "y", "z"], "property": "Acceleration", "unit": "g", "stream": True}
BELT = Device(
    id="belt", kind="mqtt", connection={"topic": "belt", "measures": [MEASURE | {"rate_hz": 200}]}
)


async def measure(server: Server, mqtt: Mosquitto, folder: Path) -> None:
    sent, fed, heard = [], [], []

    class Stopwatch:
        def feed(self, signals):
            fed.append(time.perf_counter())
            return []

    publisher, peer = (Client(CallbackAPIVersion.VERSION2) for _ in range(2))
    peer.on_message = lambda *_: heard.append(time.perf_counter())
    for client in (publisher, peer):
        client.connect(mqtt.host, mqtt.port)
        client.loop_start()
    peer.subscribe("+")
    payload = json.dumps(dict.fromkeys("xyz", [0.58] * SAMPLES))

    def publish() -> None:
        for _ in range(MESSAGES):
            sent.append(time.perf_counter())
            publisher.publish("belt", payload)
            time.sleep(PERIOD_S)

    async with server.client() as sib:
        since = datetime(2020, 1, 1, tzinfo=UTC)
        await sib.publish(
            Patient(id="p"), BELT, Assignment(subject="p", device=BELT.iri, start=since)
        )
        gateway = Gateway(sib, folder, mqtt_url=mqtt.url, detectors=Detectors(Stopwatch, []))
        running = asyncio.create_task(gateway.run())
        while not (mqtt.subscribed("belt") and mqtt.subscribed("+")):
            await asyncio.sleep(0.05)
        began = time.process_time()
        await asyncio.to_thread(publish)
        await asyncio.sleep(0.5)
        share = (time.process_time() - began) / (MESSAGES * PERIOD_S)
        running.cancel()
        await asyncio.wait([running])
        (stream,) = await sib.records(Stream, subject="p")
        stored = len(await sib.signal(stream.iri))
    for name, times in (("sib gateway, to the detector", fed), ("bare paho subscriber", heard)):
        median, p99 = np.percentile(np.subtract(times, sent) * 1000, [50, 99])
        print(f"{name:30} median {median:.2f} ms, 99th percentile {p99:.2f} ms")
    print(f"{stored} of {MESSAGES * SAMPLES} samples stored; {share:.0%} of a core, with the peer")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        with sibilla("--kp", "none") as server, Mosquitto(folder / "mqtt") as mqtt:
            asyncio.run(measure(server, mqtt, folder / "gateway"))
