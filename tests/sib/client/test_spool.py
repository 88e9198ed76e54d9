import shutil
import sqlite3
from datetime import UTC, datetime, timedelta

import pytest

from ontology import SIB, Observation, Stream
from sib import BadInput, Chunk, Unavailable
from sib.client.spool import Spool
from tests.support.faults import Faults
from tests.support.running import until

START = datetime(2024, 1, 1, tzinfo=UTC)


def weight(subject, value, minute=0):
    time = START + timedelta(minutes=minute)
    return Observation(subject=subject, observed_property=SIB.BodyWeight, value=value, time=time)


async def weights(sib, subject):
    return [each.value for each in await sib.records(Observation, subject=subject)]


async def test_writes_outlast_an_outage_and_a_restart_in_order_and_once(serve, tmp_path, subject):
    server = serve("--kp", "none")
    server.stop()
    last = f"{subject}-last"
    async with server.client(patience_s=0) as sib:
        async with Spool(tmp_path / "spool", sib) as spool:
            for value in range(250):
                # The second record is written 250 times, and so shows the order.
                await spool.publish(weight(subject, value, minute=value), weight(last, value))
            assert await spool.waiting() == 250
        shutil.copytree(tmp_path / "spool", tmp_path / "before-the-answer")
        async with Spool(tmp_path / "spool", sib) as spool:
            server.start()
            await spool.drain()
        assert await weights(sib, subject) == list(range(250))
        assert await weights(sib, last) == [249]
        stored = await sib.records(Observation, subject=subject)
        await sib.withdraw(*(each.iri for each in stored))  # any write made again would show
        async with Spool(tmp_path / "before-the-answer", sib) as spool:
            await spool.drain()
        assert await weights(sib, subject) == []


async def test_a_refused_write_is_set_aside_and_can_be_retried(broker, tmp_path, subject, caplog):
    stream = Stream(subject=subject, observed_property=SIB.Ecg)
    async with broker.client() as sib, Spool(tmp_path, sib) as spool:
        await spool.publish(Chunk.regular(stream.iri, START, 250, [1, 2]))
        await spool.publish(weight(subject, 70))
        await spool.drain()
        assert await weights(sib, subject) == [70]
        (reason,) = await spool.refused()
        assert "there is no stream" in reason
        assert "set aside" in caplog.text
        await sib.publish(stream)
        await spool.retry()
        await spool.drain()
        assert await spool.refused() == []
        assert list((await sib.signal(stream.iri)).values) == [1, 2]


async def test_a_wrong_token_sets_nothing_aside(broker, tmp_path, subject, caplog):
    async def complained():
        return "writes wait" in caplog.text

    async with broker.client("wrong") as sib, Spool(tmp_path, sib) as spool:
        await spool.publish(weight(subject, 70))
        await until(complained)
        assert (await spool.waiting(), await spool.refused()) == (1, [])


async def test_an_unusable_folder_is_refused(broker, tmp_path):
    sqlite3.connect(tmp_path / "spool.sqlite").execute("PRAGMA user_version = 2").connection.close()
    with pytest.raises(BadInput, match="newer Sibilla"):
        await Spool(tmp_path, broker.client()).__aenter__()
    with pytest.raises(Unavailable, match="check its disk"):
        await Spool(tmp_path / "spool.sqlite", broker.client()).__aenter__()


async def test_a_write_on_which_the_broker_fails_waits_and_holds_up_no_other(serve, tmp_path):
    faults = Faults(tmp_path)
    server = serve("--kp", "none", env=faults.env)
    stream = Stream(subject="unlucky", observed_property=SIB.Ecg)
    faults.set("put", "unlucky")
    async with server.client() as sib, Spool(tmp_path / "spool", sib) as spool:
        await spool.publish(stream)
        await spool.publish(Chunk.regular(stream.iri, START, 250, [1, 2]))
        await spool.publish(weight("other", 70))
        await until(lambda: weights(sib, "other"))
        assert not any("broker failed" in reason for reason in await spool.refused())
        faults.clear("put")
        await spool.drain()
        assert await spool.refused() == []
        assert list((await sib.signal(stream.iri)).values) == [1, 2]


async def test_what_release_1_set_aside_after_a_brokers_fault_is_sent(broker, tmp_path, subject):
    async with broker.client() as sib:
        async with Spool(tmp_path, sib, deliver=False) as spool:
            await spool.publish(weight(subject, 70))
        with sqlite3.connect(tmp_path / "spool.sqlite") as database:
            reason = "the broker failed on this write (KeyError): see its log"
            database.execute("UPDATE writes SET refusal = ?", (reason,))
        database.close()
        async with Spool(tmp_path, sib) as spool:
            await spool.drain()
        assert await weights(sib, subject) == [70]
