"""The contract of a log, which both keep."""

import random
import threading
import time
import uuid

import pytest

from sib import Conflict, Unavailable
from sib.core.cluster.log_selection import open_log
from sib.core.cluster.settings import Cluster
from sib.core.log import Entry
from sib.core.log.sqlite import SqliteLog
from sib.core.storage.folder import DataFolder
from tests.support.nats import Nats


@pytest.fixture(scope="module")
def nats(tmp_path_factory):
    with Nats(tmp_path_factory.mktemp("nats")) as servers:
        yield servers


@pytest.fixture(params=["embedded", "nats"])
def cluster(request):
    if request.param == "embedded":
        return None
    return Cluster(request.getfixturevalue("nats").urls, uuid.uuid4().hex)


@pytest.fixture
async def reopen(tmp_path, cluster):
    opened, folder = [], DataFolder(tmp_path)

    async def open_again():
        if opened:
            await opened.pop().close()
        opened.append(await open_log(folder, cluster))
        return opened[0]

    yield open_again
    await opened[0].close()
    folder.release()


async def changes(log, after=0):
    return [each async for each in log.read(after)]


async def test_entries_are_numbered_and_kept(reopen):
    log = await reopen()
    assert await log.append([Entry(b"a"), Entry(b"b", b"id")], 0) == 2
    log = await reopen()
    assert await changes(log) == [(1, b"a"), (2, b"b")]
    assert (log.last_seq, log.seq_of(b"id"), log.seq_of(b"other")) == (2, 2, None)


@pytest.mark.parametrize(("id_", "expected_seq"), [(b"new", 0), (b"first", 1)])
async def test_a_stale_sequence_or_a_known_id_adds_nothing(reopen, id_, expected_seq):
    log = await reopen()
    await log.append([Entry(b"a", b"first")], 0)
    with pytest.raises(Conflict):
        await log.append([Entry(b"b"), Entry(b"c", id_)], expected_seq)
    assert await changes(log) == [(1, b"a")]


async def test_numbers_and_ids_outlive_trimming(reopen):
    log = await reopen()
    await log.append([Entry(b"a", b"first"), Entry(b"b")], 0)
    await log.trim(2)
    log = await reopen()
    assert (log.first_seq, log.last_seq, log.seq_of(b"first")) == (3, 2, 1)
    assert await log.append([Entry(b"c")], 2) == 3
    assert await changes(log, 2) == [(3, b"c")]


async def test_an_append_of_nothing_checks_the_end(reopen):
    log = await reopen()
    await log.append([Entry(b"a")], 0)
    assert await log.append([], 1) == 1
    with pytest.raises(Conflict):
        await log.append([], 0)


async def test_a_change_larger_than_a_message_is_whole(reopen):
    log, large = await reopen(), random.Random(1).randbytes(2_500_000)
    await log.append([Entry(large), Entry(b"b")], 0)
    assert await changes(await reopen()) == [(1, large), (2, b"b")]


async def test_a_purge_cannot_take_the_parts_of_a_change_that_is_being_sent(tmp_path, nats):
    cluster, large = Cluster(nats.urls, uuid.uuid4().hex), random.Random(1).randbytes(1_500_000)
    first, second = [await open_log(DataFolder(tmp_path / name), cluster) for name in "ab"]
    send = first._stream.append

    async def after_an_erasure(group, position):
        first._stream.append = send
        await second.mark()
        await second._stream.purge(second._position)
        return await send(group, position)

    first._stream.append = after_an_erasure
    await first.append([Entry(large)], 0)
    await second.catch_up()
    assert await changes(second) == [(1, large)]
    await first.close()
    await second.close()


async def test_of_two_brokers_only_one_appends_and_a_lost_reply_doubles_nothing(tmp_path, nats):
    cluster, large = Cluster(nats.urls, uuid.uuid4().hex), random.Random(1).randbytes(1_500_000)
    first, second = [await open_log(DataFolder(tmp_path / name), cluster) for name in "ab"]
    send = first._stream.append

    async def lose_the_reply(group, position):
        first._stream.append = send
        await send(group, position)
        raise Unavailable("no reply")

    first._stream.append = lose_the_reply
    assert await first.append([Entry(large, b"id")], 0) == 1
    with pytest.raises(Conflict):
        await second.append([Entry(large[::-1])], 0)
    assert second.seq_of(b"id") == 1
    await second.append([Entry(b"b")], 1)
    await first.catch_up()
    assert await changes(first) == await changes(second) == [(1, large), (2, b"b")]
    await first.close()
    await second.close()


async def test_a_slow_disk_is_waited_for_off_the_event_loop(tmp_path, monkeypatch):
    log, threads = SqliteLog(tmp_path / "log"), []
    insert = log._insert

    def slowly(*arguments):
        threads.append(threading.current_thread())
        time.sleep(0.01)
        insert(*arguments)

    monkeypatch.setattr(log, "_insert", slowly)
    for seq in range(3):
        await log.append([Entry(b"a")], seq)
    await log.close()
    assert threads
    assert threading.current_thread() not in threads
