import asyncio
import time
from datetime import UTC, datetime, timedelta

from ontology import SIB, Patient, Stream
from sib import BadInput, Chunk, LimitExceeded, NotFound, Spool
from sib.base import wire
from sib.client.gathering import WriteGatherer


def message(number):
    return {"id": None, "origin": "live", "steps": [["samples", str(number), b""]]}


async def test_a_request_that_is_refused_whole_fails_only_the_write_at_fault():
    requests = []

    async def send(messages):
        requests.append(numbers := [int(each["steps"][0][1]) for each in messages])
        if 5 in numbers:
            raise LimitExceeded("too large")
        return numbers

    gatherer = WriteGatherer(send)
    outcomes = [gatherer.submit(message(number)) for number in range(9)]
    outcomes.pop().cancel()
    results = await asyncio.gather(*outcomes)
    await gatherer.close()
    assert isinstance(results.pop(5), LimitExceeded)
    assert results == [0, 1, 2, 3, 4, 6, 7]
    assert requests[0] == [*range(8)]


async def test_concurrent_chunks_share_a_write_and_fail_on_their_own(serve):
    server, now = serve("--kp", "none"), datetime.now(UTC)
    streams = [Stream(subject=f"p{n}", observed_property=SIB.Posture) for n in range(20)]
    async with server.client() as sib:
        await sib.publish(*streams, *(Chunk(s.iri, [now], [0]) for s in streams))
        later = [now + timedelta(seconds=1)]
        chunks = [Chunk(s.iri, later, [n]) for n, s in enumerate(streams)]
        chunks += [Chunk("urn:nothing", later, [1]), Chunk(streams[0].iri, later, [[1, 2]])]
        *numbers, unknown, misshapen = await asyncio.gather(
            *map(sib.publish, chunks), return_exceptions=True
        )
        assert (type(unknown), type(misshapen)) == (NotFound, BadInput)
        assert numbers == numbers[:1] * 20
        assert (await sib.signal(streams[7].iri)).values.tolist() == [0, 7]


async def test_the_messages_of_the_first_released_sdk_are_understood(serve):
    server, micros = serve("--kp", "none"), round(time.time() * 1e6)
    stream = Stream(subject="p", observed_property=SIB.Posture)
    query = "SELECT ?stream { ?stream a sib:Stream }"
    triggers = {"sampled": {"kind": "samples", "query": query, "history": False}}
    seventy = bytes.fromhex("0000000000805140")
    chunks = [b"\0\1\0\0\0\0\0" + (micros + n).to_bytes(8, "little") + seventy for n in range(2)]

    def call(method, path, body):
        headers = {"Content-Type": "application/msgpack"}
        with server.http() as http:
            return wire.unpack(
                http.request(method, path, content=wire.pack(body), headers=headers).content
            )

    def write(*step):
        return call("POST", "/api/writes", [{"id": None, "origin": "live", "steps": [step]}])[0]

    server.sib.publish(stream)
    described = {"description": None, "parameters": {}, "per_subject": True, "triggers": triggers}
    call("PUT", "/api/processors/old", described)
    for chunk in chunks:
        assert isinstance(write("samples", str(stream.iri), chunk), int)
    asked = {"worker": "w", "wait_s": 0, "busy": []}
    (work,) = call("POST", "/api/processors/old/inbox", asked)["work"]
    events = work.pop("events")
    assert work == {"partition": stream.graph, "checkpoint": [0, 0, None, None], "more": False}
    for (_, graph, _, origin, event), chunk in zip(events, chunks, strict=True):
        trigger, kind, iri, _, data = wire.unpack(event)
        assert (graph, origin, trigger, kind) == (stream.graph, "live", "sampled", "samples")
        assert (iri, data) == (stream.iri, chunk)
    assert isinstance(
        write("advance", "old", stream.graph, [0, events[0][0], None, b"\1"], []), int
    )
    (work,) = call("POST", "/api/processors/old/inbox", asked)["work"]
    assert (work["checkpoint"], work["events"]) == ([1, events[0][0], None, b"\1"], events[1:])


async def test_a_spools_samples_and_their_repeated_streams_share_a_log_entry(serve, tmp_path):
    server, now = serve("--kp", "none"), datetime.now(UTC)
    streams = [Stream(subject=f"p{n}", observed_property=SIB.Posture) for n in range(20)]
    async with server.client() as sib:
        before = await sib.publish(*streams, *(Chunk(s.iri, [now], [0]) for s in streams))
        later = [now + timedelta(seconds=1)]
        async with Spool(tmp_path, sib) as spool:
            await asyncio.gather(*(spool.publish(s, Chunk(s.iri, later, [1])) for s in streams))
            await spool.drain()
        assert await sib.publish(Patient(id="p0")) == before + 2
        assert (await sib.signal(streams[7].iri)).values.tolist() == [0, 1]


async def test_a_cancelled_write_is_not_retried_and_holds_up_no_other():
    began, stored = asyncio.Event(), []

    async def send(messages):
        if not began.is_set():
            began.set()
            await asyncio.Event().wait()  # the broker is away, and the request is retried
        stored.extend(messages)
        return [1] * len(messages)

    gatherer = WriteGatherer(send)
    given_up = asyncio.create_task(gatherer.write(message(0)))
    await began.wait()
    later = asyncio.create_task(gatherer.write(message(1)))
    given_up.cancel()
    assert await asyncio.wait_for(later, 10) == 1
    assert stored == [message(1)]
    await gatherer.close()
