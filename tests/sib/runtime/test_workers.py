import asyncio
import subprocess
from datetime import UTC, datetime
from types import SimpleNamespace

import pytest

from ontology import SIB, Observation, Origin, Stream
from ontology.activity import DailyActivity
from sib import Chunk, Conflict, Processor, Unavailable
from sib.core.processors.worker_pool import WorkerPools
from sib.runtime import runner
from tests.support.credentials import new_token
from tests.support.running import at_least, running, until
from tests.support.server import SIB as COMMAND
from tests.support.server import eventually

NOON = datetime(2024, 3, 1, 12, tzinfo=UTC)


def weight(subject, value=70):
    return Observation(subject=subject, observed_property=SIB.BodyWeight, value=value, time=NOON)


def test_a_worker_with_a_processors_token_joins_the_brokers_own(serve):
    server = serve("--kp", "activity")
    eventually(lambda: server.processors().get("activity", {}).get("workers"))
    flags = ["--url", server.url, "--token", new_token(server, "processor")]
    with subprocess.Popen([*COMMAND, "kp", "run", "activity", *flags]) as worker:
        try:
            eventually(lambda: worker.poll() or server.processors()["activity"]["workers"] == 2)
            assert worker.poll() is None
            for number in range(8):
                stream = Stream(subject=f"p{number}", observed_property=SIB.ActivityLevel)
                levels = Chunk.regular(stream.iri, NOON, 1, [0.5] * 60)
                server.sib.publish(stream, levels, origin=Origin.IMPORT)
            eventually(lambda: len(server.sib.records(DailyActivity, revision=1)) == 8)
        finally:
            worker.kill()


async def test_a_worker_with_other_parameters_is_refused(broker, subject, monkeypatch):
    monkeypatch.setattr(runner, "_FORGOTTEN_S", 0)
    processor = Processor(subject, parameters={"limit": 1})
    async with running(processor, broker) as sib:
        with pytest.raises(Conflict, match="other parameters"):
            await processor.serve(sib, {"limit": 2})


def test_a_subject_is_not_given_out_until_its_last_workers_results_are_applied():
    heard = {}
    worker_pools = WorkerPools(
        SimpleNamespace(listen=heard.setdefault, is_shared=False, problem=None)
    )
    for worker, busy in (("mine", []), ("other", ["p"]), ("other", None)):
        heard["worker"]("kp", worker, busy, 7)
    assert worker_pools.share("kp", "mine", ["p", "q"], 6) == ["q"]
    assert worker_pools.share("kp", "mine", ["p", "q"], 7) == ["p", "q"]


async def test_a_timer_that_failed_is_shown_and_fires_again(broker, subject):
    processor, faults = Processor(subject), [Unavailable("a web service is down")]

    @processor.on_records(Observation, subject=subject, observed_property=SIB.BodyWeight)
    async def later(kp, _):
        kp.set_timer("judge", 0)

    @processor.on_timer
    async def judge(kp, _):
        if faults:
            raise faults[0]
        kp.publish(Observation(subject=subject, observed_property=SIB.Signal, value=1, time=NOON))

    async with running(processor, broker) as sib:
        await sib.publish(weight(subject))
        await until(lambda: asyncio.to_thread(lambda: broker.processors()[subject]["set_aside"]))
        faults.clear()
        with broker.http() as http:
            assert http.post(f"/api/processors/{subject}/retry").json() == {"retried": 1}
        await at_least(1, sib, Observation, subject=subject, observed_property=SIB.Signal)


async def test_one_subjects_oversized_write_sets_no_other_aside(serve):
    server = serve("--kp", "none", env={"SIB_LIMITS_BODY_BYTES": "50000"})
    processor = Processor("echo")

    @processor.on_records(Observation, observed_property=SIB.BodyWeight)
    async def echo(kp, seen):
        kp.state["kept"] = bytes(int(seen.value))
        kp.publish(
            Observation(subject=kp.subject, observed_property=SIB.Signal, value=1, time=NOON)
        )

    server.sib.publish(weight("large", 60_000), weight("small"))
    async with running(processor, server):
        await asyncio.to_thread(eventually, lambda: not server.processors()["echo"]["waiting"])
    assert [each["subject"] for each in server.processors()["echo"]["failures"]] == ["large"]
    assert server.sib.records(Observation, subject="small", observed_property=SIB.Signal)
