"""Writes and queries, beside `oxigraph serve`. Sibilla checks tokens and shapes, and syncs.

The two take turns, so that a change in the machine's speed meets both. A figure is the median turn.
"""

import asyncio
import statistics
from collections.abc import Awaitable, Callable
from datetime import UTC, datetime, timedelta
from functools import partial
from itertools import count

from benchmarks import harness
from benchmarks.harness import PROLOGUE, Endpoint, insert, median_ms, rate, reading
from ontology import SIB, Observation
from sib import Client

CLIENTS, TURNS, SECONDS, STORED, PATIENTS, BATCH = 16, 7, 1, 20_000, 100, 100
START = datetime(2024, 3, 1, tzinfo=UTC)
Turn = Callable[[], Awaitable[float]]
_numbers = count(100_000)


def by_name() -> str:
    return f"""{PROLOGUE}SELECT ?value ?time {{ <urn:reading:{next(_numbers) % STORED}>
        sosa:hasSimpleResult ?value ; sosa:resultTime ?time }}"""


def by_time() -> str:
    """Five or six rows."""
    minute, second = divmod(next(_numbers) % 3600, 60)
    return f"""{PROLOGUE}SELECT ?o ?value {{ ?o sosa:hasSimpleResult ?value ;
        sosa:resultTime "2024-03-01T10:{minute:02}:{second:02}Z"^^xsd:dateTime }}"""


def one_reading() -> str:
    number = next(_numbers)
    return insert(reading(number, number % PATIENTS))


async def requests(kind: str, text: Callable[[], str], endpoint: Endpoint) -> float:
    return await rate(CLIENTS, SECONDS, lambda: endpoint.send(kind, text()))


async def many_rows(endpoint: Endpoint) -> float:
    query = "SELECT * { GRAPH ?g { ?s ?p ?o } } LIMIT 100000"
    return await median_ms(1, lambda: endpoint.send("query", query))


async def typed_observations(sib: Client) -> float:
    def batch() -> list[Observation]:
        first = next(_numbers)
        return [
            Observation(
                subject=f"p{first % PATIENTS}",
                observed_property=SIB.HeartRate,
                value=70,
                time=START + timedelta(seconds=first * BATCH + at),
            )
            for at in range(BATCH)
        ]

    return BATCH * await rate(4, SECONDS, lambda: sib.publish(*batch()))


async def compare(name: str, own: Turn, peer: Turn) -> None:
    turns = [(await own(), await peer()) for _ in range(TURNS)]
    ours, theirs = map(statistics.median, zip(*turns, strict=True))
    ratios = sorted(a / b for a, b in turns)
    print(
        f"{name}: Sibilla {ours:.0f}, Oxigraph {theirs:.0f}, {ours / theirs:.2f}× "
        f"({ratios[0]:.2f} to {ratios[-1]:.2f})"
    )


async def main() -> None:
    with harness.oxigraph() as url, harness.sibilla("--kp", "none") as server:
        own, peer = Endpoint(server.url, server.token), Endpoint(url)
        for endpoint in (own, peer):
            await endpoint.fill(range(STORED), PATIENTS)
        writing = partial(requests, "update", one_reading)
        for name, turn in {
            "small SELECT, by name (/s)": partial(requests, "query", by_name),
            "small SELECT, a join (/s)": partial(requests, "query", by_time),
            "100,000 rows (ms)": many_rows,
            "INSERT DATA (/s)": writing,
        }.items():
            await compare(name, partial(turn, own), partial(turn, peer))
        async with server.client() as sib:
            name = f"SDK observations, {BATCH} a batch (/s; the peer's INSERT DATA)"
            await compare(name, partial(typed_observations, sib), partial(writing, peer))
        for endpoint in (own, peer):
            await endpoint.session.close()


if __name__ == "__main__":
    asyncio.run(main())
