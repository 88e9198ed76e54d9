import json
import os
import shlex
import subprocess
import sys
import time

import pytest

from adapters.gateway.detectors import Detectors
from ontology import SIB, Device
from sib import BadInput, to_datetime
from tests.support.mosquitto import Mosquitto
from tests.support.running import until
from tests.support.server import SIB as COMMAND
from tests.support.server import eventually, run_sib

WEIGHT = {"field": "kg", "property": "BodyWeight", "unit": "kg"}
MOTION = {"field": ["x", "y", "z"], "property": "Acceleration", "unit": "m/s2", "stream": True}


@pytest.fixture
def mqtt(tmp_path):
    with Mosquitto(tmp_path / "mqtt") as server:
        yield server


async def subscribed(mqtt, topic):
    async def probe():
        return mqtt.subscribed(topic)

    await until(probe)


async def test_messages_outlast_the_gateway_and_their_broker(home, mqtt):
    mapping = {"topic": "home/{device}/scale", "measures": [WEIGHT]}
    scale = home.give("scale", kind="mqtt", connection=mapping)
    topic, stranger = f"home/{scale.id}/scale", f"stranger-{home.subject}"
    mqtt.publish(topic, '{"kg": 1}', retain=True)
    async with home.gateway(mqtt_url=mqtt.url):
        await subscribed(mqtt, "home/+/scale")
        mqtt.publish(topic, "not JSON", '{"kg": 70}')
        mqtt.publish(f"home/{stranger}/scale", '{"kg": 50}')
        await home.readings(1, SIB.BodyWeight, subject=None, device=Device(id=stranger).iri)

        async def acknowledged():
            return mqtt.log.read_text().count("Received PUBACK") == 4

        await until(acknowledged)
        mqtt.stop()
        mqtt.start()
        await subscribed(mqtt, "home/+/scale")
    mqtt.publish(topic, '{"kg": 71}')
    async with home.gateway(mqtt_url=mqtt.url):
        await home.readings(1, SIB.BodyWeight, value=71.0)
    assert [each.value for each in await home.readings(2, SIB.BodyWeight)] == [70, 71]
    assert "not JSON" in (home.folder / "unread.jsonl").read_text()


async def test_the_loss_of_the_stored_subscription_is_reported(home, mqtt, caplog):
    home.give("scale", kind="mqtt", connection={"topic": "scale", "measures": [WEIGHT]})

    def restart(*, forgetting):
        mqtt.stop()
        if forgetting:
            (mqtt.log.parent / "mosquitto.db").unlink()
        mqtt.start()

    async def warnings_once_weighed(kg):
        await subscribed(mqtt, "scale")
        mqtt.publish("scale", json.dumps({"kg": kg}))
        await home.readings(1, SIB.BodyWeight, value=kg)
        return caplog.text.count("has lost this gateway's subscription")

    async with home.gateway(mqtt_url=mqtt.url):
        assert await warnings_once_weighed(70.0) == 0
    restart(forgetting=False)
    async with home.gateway(mqtt_url=mqtt.url):
        assert await warnings_once_weighed(71.0) == 0
    restart(forgetting=True)
    async with home.gateway(mqtt_url=mqtt.url):
        assert await warnings_once_weighed(72.0) == 1
        restart(forgetting=True)
        assert await warnings_once_weighed(73.0) == 2


class Jolts:
    def feed(self, signals):
        if (signals[0].values < 0).any():
            raise RuntimeError("a fault of the detector")
        return [to_datetime(t) for s in signals for t in s.times[s.values[:, 2] > 30]]


async def test_a_detection_runs_the_command_and_an_old_one_does_not(home, mqtt, tmp_path):
    belt = home.give(
        "belt", kind="mqtt", connection={"topic": "belt", "time": "t", "measures": [MOTION]}
    )
    fired = tmp_path / "fired; $HOME"
    script = "import os, sys; print(os.environ['SIB_DEVICE'], file=open(sys.argv[1], 'a'))"
    detectors = Detectors(Jolts, [sys.executable, "-c", script, str(fired)])
    async with home.gateway(mqtt_url=mqtt.url, detectors=detectors):
        await subscribed(mqtt, "belt")
        for ago, z in ((600, 50), (0, -1), (-60, 40)):
            mqtt.publish("belt", json.dumps({"t": time.time() - ago, "x": 0, "y": 0, "z": z}))
        assert [z for *_, z in await home.samples(3, SIB.Acceleration)] == [50, -1, 40]
    assert [process.wait() for process in detectors._running] in ([], [0])
    assert fired.read_text() == f"{belt.id}\n"


def test_a_detector_or_command_that_is_missing_is_refused_at_the_start(tmp_path, monkeypatch):
    info = tmp_path / "jolts-1.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Name: jolts\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[sibilla.detectors]\njolts = builtins:object\n")
    monkeypatch.syspath_prepend(tmp_path)
    Detectors.named("jolts", shlex.quote(sys.executable))
    with pytest.raises(BadInput, match=r"installed: .*jolts"):
        Detectors.named("jolt", None)
    with pytest.raises(BadInput, match="not an executable program"):
        Detectors.named("jolts", "inflate-the-airbag now")


async def test_the_command_starts_with_no_broker_and_survives_a_kill(home_with_own_broker, mqtt):
    home = home_with_own_broker
    home.give("scale", kind="mqtt", connection={"topic": "scale", "measures": [WEIGHT]})
    flags = ["--data", home.folder, "--url", home.server.url, "--token", home.token]

    def start():
        return subprocess.Popen(
            [*COMMAND, "gateway", *flags], env=os.environ | {"SIB_MQTT": mqtt.url}
        )

    async with home.gateway(mqtt_url=mqtt.url):
        await subscribed(mqtt, "scale")
    home.server.stop()
    gateway = start()
    try:
        mqtt.publish("scale", '{"kg": 70}', '{"kg": 71}')
        eventually(lambda: mqtt.log.read_text().count("Received PUBACK") == 2)
        gateway.kill()
        gateway.wait()
        assert "waiting for the broker: 2" in run_sib("gateway", "--status", *flags).stdout
        gateway = start()
        home.server.start()
        assert [each.value for each in await home.readings(2, SIB.BodyWeight)] == [70, 71]
        gateway.terminate()
        assert gateway.wait(60) == 0
    finally:
        gateway.kill()
