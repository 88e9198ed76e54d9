from datetime import UTC, datetime, timedelta
from itertools import count

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from ontology import SIB, LatestObservation, Origin, Stream, Summary
from sib import BadInput, Chunk, NotFound
from sib.base.samples import decode, decode_all, encode
from sib.core.change import Samples
from sib.core.storage.signals import SignalStore
from sib.core.storage.views import Views
from tests.support.server import eventually

NOON = datetime(2024, 3, 1, 12, tzinfo=UTC)
_names = count()


def at(seconds):
    return NOON + timedelta(seconds=seconds)


@given(
    arrays(
        np.float64, st.tuples(st.integers(1, 40)) | st.tuples(st.integers(1, 40), st.integers(1, 3))
    )
)
def test_encoding_loses_nothing(values):
    chunk = Chunk.regular("urn:s", NOON, 333, values)
    back = decode("urn:s", encode(chunk))
    np.testing.assert_array_equal(back.values, values, strict=True)
    np.testing.assert_array_equal(back.times, chunk.times)


@given(st.lists(st.lists(st.floats(), min_size=1, max_size=2), min_size=1, max_size=9))
def test_blocks_read_together_give_what_was_written(blocks):
    written = [Chunk.regular("urn:s", at(n), 10, values) for n, values in enumerate(blocks)]
    read = list(decode_all("urn:s", map(encode, written)))
    for field in ("times", "values"):
        np.testing.assert_array_equal(
            np.concatenate([getattr(chunk, field) for chunk in read]),
            np.concatenate([getattr(chunk, field) for chunk in written]),
            strict=True,
        )


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    views = Views(tmp_path_factory.mktemp("signals") / "views")
    yield SignalStore(views)
    views.close()


@given(
    st.lists(st.dictionaries(st.integers(0, 60), st.integers(0, 9), min_size=1), max_size=8),
    st.integers(0, 60),
    st.integers(0, 60),
)
def test_a_stream_is_a_map_from_time_to_the_last_value_written(store, writes, start, length):
    stream, model = f"urn:s:{next(_names)}", {}
    for written in writes:
        times = sorted(written)
        chunk = Chunk(stream, np.array(times, "datetime64[us]"), [written[t] for t in times])
        store.add("g", Samples(chunk, encode(chunk)))
        model |= written
    read = store.read(stream, start, start + length)
    wanted = sorted(item for item in model.items() if start <= item[0] < start + length)
    assert list(zip(read.micros, read.values, strict=True)) == wanted


def test_joining_a_live_streams_small_blocks_keeps_every_sample(store):
    for second in range(700):
        chunk = Chunk("urn:live", [at(second)], [second])
        store.add("g", Samples(chunk, encode(chunk)))
    assert store.read("urn:live").values.tolist() == list(range(700))
    assert len(list(store.blocks("urn:live"))) < 250


def test_a_restart_does_not_change_how_blocks_are_cut(tmp_path):
    """A processor's cursor counts them, and must mean the same on every broker."""
    cuts = []
    for restarts in ((), (50, 200, 270)):
        store = SignalStore(views := Views(tmp_path / str(len(restarts))))
        for second in range(400):
            store = SignalStore(views) if second in restarts else store
            chunk = Chunk("urn:live", [at(second)], [second])
            store.add("g", Samples(chunk, encode(chunk)))
            if second == 260:
                store.expire("urn:live", int(chunk.micros[0]) - 5_000_000)
        cuts.append(list(store.blocks("urn:live")))
        views.close()
    assert cuts[0] == cuts[1]


def test_a_slow_live_stream_ends_up_in_large_blocks(store):
    for second in range(0, 20_000, 4):
        chunk = Chunk.regular("urn:slow", at(second), 1, range(second, second + 4))
        store.add("g", Samples(chunk, encode(chunk)))
    assert store.read("urn:slow").values.tolist() == list(range(20_000))
    sizes = [len(decode("urn:slow", data)) for _, data in store.blocks("urn:slow")]
    assert all(8192 <= size < 10_000 for size in sizes[:2])


def test_samples_are_read_back_by_stream_and_period(broker, subject):
    stream = Stream(subject=subject, observed_property=SIB.Acceleration, channels=["x", "y", "z"])
    values = np.random.default_rng(1).normal(size=(200_000, 3))
    broker.sib.publish(stream, Chunk.regular(stream.iri, NOON, 100, values))
    np.testing.assert_array_equal(broker.sib.signal(stream.iri).values, values)
    np.testing.assert_array_equal(
        broker.sib.signal(stream.iri, at(10), at(12)).values, values[1000:1200]
    )
    with broker.http() as http:
        thinned = http.get("/api/signals", params={"stream": stream.iri, "points": 100}).json()
    assert thinned["thinned"]
    assert values[np.linalg.norm(values, axis=1).argmax()].tolist() in thinned["values"]


def test_a_vital_sign_has_summaries_and_a_latest_value_which_follow_corrections(broker, subject):
    sib, stream = broker.sib, Stream(subject=subject, observed_property=SIB.HeartRate)
    sib.publish(
        stream, Chunk.regular(stream.iri, NOON, 1, [60] * 60 + [80, 90]), origin=Origin.IMPORT
    )
    sib.publish(Chunk(stream.iri, [at(0), at(61)], [120, 100]), origin=Origin.IMPORT)
    summaries = [
        (s.value, s.minimum, s.maximum, s.count) for s in sib.records(Summary, subject=subject)
    ]
    assert summaries == [(61, 60, 120, 60), (90, 80, 100, 2)]
    eventually(lambda: [o.value for o in sib.records(LatestObservation, subject=subject)] == [100])
    sib.withdraw(stream.iri)
    assert sib.records(LatestObservation, subject=subject) == []
    with pytest.raises(NotFound):
        sib.signal(stream.iri)


def test_samples_need_a_stream_that_they_fit(broker, subject):
    stream = Stream(subject=subject, observed_property=SIB.HeartRate)
    with pytest.raises(NotFound, match="publish its Stream record"):
        broker.sib.publish(Chunk(stream.iri, [NOON], [1]))
    with pytest.raises(BadInput, match="do not fit"):
        broker.sib.publish(stream, Chunk(stream.iri, [NOON], [[1, 2]]))
    assert broker.sib.get(Stream, stream.iri) is None
