"""From sending a write to receiving its notification, beside running every subscription again."""

import asyncio
import statistics
import time
from itertools import count, islice

import aiohttp
from pyoxigraph import Store

from benchmarks import harness
from benchmarks.harness import PROLOGUE, Endpoint, insert, reading

PATIENTS, FEW, MANY, PER_SOCKET = 10_000, 10, 10_000, 500
MOST = 100_000
SMALL, LARGE = 100_000 // 6, 1_000_000 // 6
_numbers = count(LARGE)


def subscription(patient: int) -> str:
    return f"""{PROLOGUE}SELECT ?o ?value {{ ?o sosa:hasFeatureOfInterest subject:p{patient} ;
        sosa:observedProperty sib:HeartRate ; sosa:hasSimpleResult ?value
        FILTER(?value > {100 + patient % 20}) }}"""


async def subscribe(endpoint: Endpoint, patients: range) -> aiohttp.ClientWebSocketResponse:
    socket = await endpoint.session.ws_connect("/subscribe")
    for patient in patients:
        await socket.send_json({"subscribe": {"sparql": subscription(patient)}})
    for _ in patients:
        assert "notification" in (said := await socket.receive_json()), said
    return socket


async def latency_ms(endpoint: Endpoint, socket: aiohttp.ClientWebSocketResponse) -> float:
    """One write at a time: each begins once the one before has had its reply."""
    taken = []
    for number in islice(_numbers, 500):
        update = insert(reading(number, number % FEW, 130))
        began = time.perf_counter()
        write = asyncio.create_task(endpoint.send("update", update))
        assert (await socket.receive_json())["notification"]["addedResults"]["results"]["bindings"]
        taken.append(time.perf_counter() - began)
        await write
    return 1000 * statistics.median(taken)


def running_again_ms(subscriptions: int) -> float:
    """The baseline: only the queries, on a store in memory, with no network and no log."""
    store = Store()
    store.update(insert(*(reading(n, n % PATIENTS) for n in range(SMALL))))
    began = time.perf_counter()
    for patient in range(subscriptions):
        list(store.query(subscription(patient), use_default_graph_as_union=True))
    return 1000 * (time.perf_counter() - began)


async def main() -> None:
    with harness.sibilla("--kp", "none", env={"SIB_LIMITS_SUBSCRIPTIONS": str(MOST)}) as server:
        endpoint = Endpoint(server.url, server.token)
        await endpoint.fill(range(SMALL), PATIENTS)
        socket = await subscribe(endpoint, range(FEW))
        few = await latency_ms(endpoint, socket)
        others = [
            await subscribe(endpoint, range(first, min(first + PER_SOCKET, MANY)))
            for first in range(FEW, MANY, PER_SOCKET)
        ]
        listening = [asyncio.create_task(other.receive()) for other in others]  # to answer pings
        many = await latency_ms(endpoint, socket)
        listening.append(asyncio.create_task(socket.receive()))
        await endpoint.fill(range(SMALL, LARGE), PATIENTS)
        listening[-1].cancel()
        await asyncio.wait(listening[-1:])
        large = await latency_ms(endpoint, socket)
        listening.append(asyncio.create_task(socket.receive()))
        for first in range(MANY, MOST, PER_SOCKET):
            other = await subscribe(endpoint, range(first, first + PER_SOCKET))
            listening.append(asyncio.create_task(other.receive()))
        listening[len(others) + 1].cancel()
        await asyncio.wait([listening[len(others) + 1]])
        most = await latency_ms(endpoint, socket)
        await endpoint.session.close()
    print(f"{FEW} subscriptions: {few:.2f} ms; running all again {running_again_ms(FEW):.1f} ms")
    print(f"{MANY} subscriptions: {many:.2f} ms; running all again {running_again_ms(MANY):.0f} ms")
    print(f"{MANY} subscriptions on 1,000,000 quads, not 100,000: {large:.2f} ms")
    print(f"{MOST} subscriptions on those: {most:.2f} ms")


if __name__ == "__main__":
    asyncio.run(main())
