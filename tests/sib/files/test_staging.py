"""A long recording is imported in parts, whole or not at all."""

import asyncio
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from datetime import UTC, datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ontology import SIB, Patient, Stream, Summary
from sib import BadInput, Chunk, ReadOptions, import_file
from sib.base.clock import MINUTE
from sib.base.samples import merge
from sib.files.staging import parts_of
from tests.support.server import eventually

START = datetime(2024, 3, 1, tzinfo=UTC)
MINUTES = 1200
PULSE = 60.0 + np.arange(6 * MINUTES) % 30


@pytest.fixture
def recording(tmp_path):
    times = np.datetime_as_string(Chunk.regular("urn:a", START, 0.1, PULSE).times, "s", "UTC")
    rows = (f"{time},{value}\n" for time, value in zip(times, PULSE, strict=True))
    (path := tmp_path / "pulse.csv").write_text("time,heart rate (bpm)\n" + "".join(rows))
    return path


def stored(server, subject):
    streams = server.sib.records(Stream, subject=subject)
    return server.sib.signal(streams[0].iri).values.tolist() if streams else []


def leftovers(server):
    with closing(sqlite3.connect(server.data / "views.sqlite")) as views:
        staged = "SELECT count(*) FROM state WHERE key LIKE 'staged/%' OR key LIKE 'import/%'"
        return views.execute(staged).fetchone()[0]


@given(st.lists(st.integers(1, 200), min_size=1, max_size=600))
def test_the_parts_are_the_chunk_and_each_spans_few_minutes(steps_s):
    times = (np.cumsum(steps_s) * 1_000_000).view("datetime64[us]")
    chunk = Chunk("urn:a", times, steps_s)
    parts = parts_of([chunk], {chunk.stream})
    assert merge(chunk.stream, parts).values.tolist() == steps_s
    assert sum(map(len, parts)) == len(chunk)
    assert max(len(set(part.micros // MINUTE)) for part in parts) <= 120


async def test_it_ends_as_one_write_would_and_other_writes_pass(broker, subject, recording):
    fractions = []
    async with broker.client() as sib:
        before = await sib.publish(Patient(id=subject))
        for _ in range(2):
            await import_file(
                sib, recording, ReadOptions(subject=subject), on_progress=fractions.append
            )
        assert await sib.publish(Patient(id=subject, name="Later")) > before + MINUTES // 120
        summaries = await sib.records(Summary, subject=subject)
    assert stored(broker, subject) == PULSE.tolist()
    assert [each.value for each in summaries] == PULSE.reshape(-1, 6).mean(axis=1).tolist()
    assert (fractions[0], fractions[-1], leftovers(broker)) == (0, 1, 0)


async def test_a_cancelled_or_refused_import_leaves_nothing(broker, subject, recording):
    options = ReadOptions(subject=subject)
    async with broker.client() as sib:
        cancelled = asyncio.create_task(
            import_file(sib, recording, options, on_progress=lambda _: cancelled.cancel())
        )
        await asyncio.wait([cancelled])
        assert cancelled.cancelled()
        assert await sib.records(Patient, id=subject) == []

        paired = Stream(subject=subject, observed_property=SIB.HeartRate, channels=["a", "b"])
        await sib.publish(paired, Chunk(paired.iri, [START], [[1, 2]]))
        with pytest.raises(BadInput, match="channels"):
            await import_file(sib, recording, options)
    assert stored(broker, subject) == [[1, 2]]
    eventually(lambda: not leftovers(broker))


async def test_a_committed_import_is_completed_after_a_crash(serve, recording):
    server = serve("--kp", "none")
    async with server.client() as sib:
        importing = asyncio.create_task(import_file(sib, recording, ReadOptions(subject="p")))
        while not await sib.records(Patient, id="p"):
            assert not importing.done(), importing.result()
        server.kill()
        importing.cancel()
        server.start()
        await asyncio.wait([importing])
    eventually(lambda: stored(server, "p") == PULSE.tolist())


def test_an_upload_stays_inside_the_data_folder(serve, recording, tmp_path):
    (system := tmp_path / "system").mkdir()
    server = serve("--kp", "none", env={"TMPDIR": str(system)})
    with server.http() as http, ThreadPoolExecutor(1) as thread:
        files = {"files": ("pulse.csv", recording.read_bytes())}
        thread.submit(http.post, "/api/imports?subject=p", files=files)
        eventually(lambda: list((server.data / "scratch").glob("*/*/pulse.csv")))
        server.kill()
    server.start()
    assert list(server.data.rglob("pulse.csv")) == list(system.rglob("pulse.csv")) == []
