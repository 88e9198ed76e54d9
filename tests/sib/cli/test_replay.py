import time
from datetime import UTC, datetime, timedelta

import pytest

from ontology import Origin, Patient, Stream
from sib import BadInput, Processor, ReadOptions, to_datetime
from sib.files import replaying
from tests.support.running import running, until


@pytest.fixture
def pulse(tmp_path):
    path = tmp_path / "pulse.csv"
    path.write_text("time (s),heart rate (/min)\n" + "".join(f"{n},{60 + n}\n" for n in range(40)))
    return path


async def test_a_file_arrives_in_packets_no_faster_than_its_speed(broker, subject, pulse):
    listener, heard = Processor(f"listener-{subject}"), []

    @listener.on_samples(
        f"SELECT ?stream {{ ?stream sib:subject subject:{subject} }}", history=False
    )
    async def sampled(kp, _, chunk):
        heard.append((kp.origin, chunk.values.tolist()))

    async def all_heard():
        return len(heard) == 4

    start = datetime(2024, 3, 1, tzinfo=UTC)
    async with running(listener, broker) as sib:
        with pytest.raises(BadInput, match="--subject"):
            await replaying.load(sib, [pulse], ReadOptions(), None)
        options = ReadOptions(subject=subject, start=start)
        programme, _ = await replaying.load(sib, [pulse], options, None)
        began = time.monotonic()
        await replaying.play(sib, programme, 40, Origin.REPLAY)
        assert time.monotonic() - began >= 39 / 40
        await until(all_heard)
        (stream,) = await sib.records(Stream, subject=subject)
        assert to_datetime((await sib.signal(stream.iri)).times[0]) == start
    with broker.http() as http:
        http.delete(f"/api/processors/{listener.name}")
    assert heard == [("replay", [*range(first, first + 10)]) for first in range(60, 100, 10)]


def test_an_undated_file_begins_now_and_pages_only_on_request(broker, subject, pulse):
    before = broker.sib.now() - timedelta(seconds=1)
    assert (
        "page nobody" in broker.run("replay", pulse, "--subject", subject, "--speed", "inf").stdout
    )
    (stream,) = broker.sib.records(Stream, subject=subject)
    assert to_datetime(broker.sib.signal(stream.iri).times[0]) > before
    assert len(broker.sib.records(Patient, id=subject)) == 1
    assert "--speed" in broker.run("replay", pulse, "--speed", "0", check=False).stderr
