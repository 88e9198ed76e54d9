import asyncio
import io
import json
import re
import socket
import subprocess
from contextlib import asynccontextmanager

import numpy as np
import obspy
import pytest

from adapters.seismic.formats import openeew
from adapters.seismic.formats.stationxml import Inventory
from adapters.seismic.live import links, seedlink
from adapters.seismic.live.feed import Feed
from ontology import Gap, Patient, Station, Stream
from ontology.seismic import SeismicChannel
from sib import BadInput, Spool
from tests.support.mosquitto import Mosquitto
from tests.support.running import at_least, until
from tests.support.server import SIB, eventually


@asynccontextmanager
async def following(broker, folder, link):
    async with broker.client() as sib, Spool(folder, sib) as spool:
        feed = Feed(sib, spool, Inventory({}, []))
        tasks = [asyncio.create_task(link(feed)), asyncio.create_task(feed.run())]
        try:
            yield sib
        finally:
            for task in tasks:
                task.cancel()
                await asyncio.wait([task])


async def stored(sib, subject, count):
    stream = (await at_least(1, sib, Stream, subject=subject))[0]

    async def enough():
        values = (await sib.signal(stream.iri)).values.tolist()
        return values if len(values) >= count else None

    return await until(enough)


async def test_seedlink_resumes_after_the_last_record(broker, tmp_path, monkeypatch):
    monkeypatch.setattr(links, "_PAUSE_S", 0.01)
    counts, file = (
        np.random.default_rng(1).integers(-9999, 9999, 2000, dtype=np.int32),
        io.BytesIO(),
    )
    header = {"network": "XX", "station": "A", "channel": "HNZ", "sampling_rate": 100}
    obspy.Trace(counts, header).write(file, format="MSEED", reclen=512)
    records, heard = re.findall(rb"(?s).{512}", file.getvalue()), []

    async def serve(reader, writer):
        """Three records a connection, and half of the next."""
        first = 0
        while (line := (await reader.readline()).decode().strip()) not in ("END", ""):
            heard.append(line)
            first = int(line[5:], 16) if line.startswith("DATA ") else first
            answers = {"HELLO": b"SeedLink v3.1\r\nSimulated\r\n", "STATION B XX": b"ERROR\r\n"}
            writer.write(answers.get(line, b"OK\r\n"))
        packets = [b"SL%06X" % n + record for n, record in enumerate(records)][first:]
        writer.write(b"".join(packets)[: 3 * 520 + 260])
        writer.close()

    async with await asyncio.start_server(serve, "127.0.0.1", 0) as server:
        address = f"127.0.0.1:{server.sockets[0].getsockname()[1]}"
        wanted = [seedlink.selection("XX.B"), seedlink.selection("xx_a:HN?")]
        async with following(
            broker,
            tmp_path,
            lambda feed: links.follow_seedlink(feed, address, wanted, tmp_path),
        ) as sib:
            assert await stored(sib, "XX.A", 2000) == counts.tolist()
    assert heard[:5] == ["HELLO", "STATION B XX", "STATION A XX", "SELECT HN?", "DATA"]
    assert "DATA 000003" in heard


async def test_openeew_packets_late_repeated_and_missing(broker, tmp_path):
    subject = "OpenEEW.7"

    def packet(n):
        axes = {axis: [100 * n] * 4 for axis in "xyz"}
        return json.dumps({"device_id": "7", "sr": 4, "device_t": 1e9 + n + 0.75, **axes})

    with Mosquitto(tmp_path / "mqtt") as mqtt:
        async with following(
            broker,
            tmp_path,
            lambda feed: links.follow_openeew(feed, mqtt.url, "eew/#", {}, "x", "t"),
        ) as sib:
            await asyncio.to_thread(eventually, lambda: mqtt.subscribed("eew/#"))
            order = [0, 2, 1, 1, *range(4, 40)]
            await asyncio.to_thread(mqtt.publish, "eew/7", "{broken", *map(packet, order))
            expected = [n for n in sorted(set(order)) for _ in range(4)]
            assert await stored(sib, subject, len(expected)) == expected
            gaps = await at_least(3, sib, Gap, subject=subject)
            assert {(g.start.timestamp() - 1e9, g.end.timestamp() - 1e9) for g in gaps} == {(3, 4)}
            verticals = await sib.records(SeismicChannel, subject=subject, vertical=True)
            assert [each.code for each in verticals] == ["OpenEEW.7..x"]
            await at_least(1, sib, Station, id=subject)


def test_a_shake_is_heard_and_then_calibrated(broker, subject, tmp_path):
    log, flags = tmp_path / "log", ["--subject", subject, "--data", tmp_path, "--url", broker.url]
    with log.open("w") as file:
        process = subprocess.Popen([*SIB, "seismic", "shake", "127.0.0.1:0", *flags], stderr=file)
    try:
        port = eventually(lambda: re.search(r"listening at \S+:(\d+)", log.read_text()))[1]
        with socket.socket(type=socket.SOCK_DGRAM) as sender:
            for packet in (b"{'ENZ', 1000.02, 3, 4}", b"\xff", b"{'ENZ', 1000.0, 1, 2}", b"TERM"):
                sender.sendto(packet, ("127.0.0.1", int(port)))
        (stream,) = eventually(lambda: broker.sib.records(Stream, subject=subject))
        eventually(lambda: broker.sib.signal(stream.iri).values.tolist() == [1, 2, 3, 4])
    finally:
        process.terminate()
    assert process.wait(60) == 0, log.read_text()
    calibration = ("--channel", "ENZ", "--sensitivity", 9806.65, "--unit", "g")
    shown = broker.run("seismic", "station", subject, "--position", "43.6,13.5", *calibration)
    assert "1000 counts per m/s²" in shown.stdout
    assert broker.sib.records(Station, id=subject)[0].position.longitude == 13.5


@pytest.mark.parametrize("text", ["", "http://host", "host:port", "host:99999"])
def test_a_wrong_address_is_refused(text):
    with pytest.raises(BadInput, match="must look like"):
        links.address(text, "seedlink", 18000)


async def test_a_feed_never_makes_a_station_of_a_patient(broker, subject, tmp_path, caplog):
    broker.sib.publish(patient := Patient(id=f"OpenEEW.{subject}", name="Simulated"))
    said = {"device_id": subject, "sr": 4, "device_t": 1e9, **{axis: [0] * 4 for axis in "xyz"}}

    async def link(feed):
        feed.receive(lambda: openeew.parse(json.dumps(said).encode(), {}, "x"))

    async def refused():
        return "both a patient's and a station's" in caplog.text

    async with following(broker, tmp_path, link) as sib:
        await until(refused)
        assert await sib.get(Patient, patient.iri) == patient
        assert await sib.get(Station, patient.iri) is None
