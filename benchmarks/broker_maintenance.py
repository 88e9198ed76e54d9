"""How long an erasure, a backup and retention keep other writes and /health waiting.

The data are simulated. The peer is the same broker with no job running.
"""

import argparse
import asyncio
import time
from collections.abc import Awaitable, Callable
from datetime import UTC, datetime, timedelta
from itertools import count

import aiohttp
import numpy as np

from benchmarks.harness import Endpoint, sibilla
from ontology import SIB, Observation, Origin, Patient, Stream
from sib import Chunk
from tests.support.server import Server, eventually

PATIENTS = 100
OLD = Stream(subject="old", observed_property=SIB.Acceleration, channels=["x", "y", "z"])


async def fill(server: Server, triples: int) -> None:
    names = [*(f"p{number}" for number in range(PATIENTS)), "live", "empty", "old"]
    async with server.client() as sib:
        await sib.publish(*(Patient(id=name) for name in names), OLD)
        for hour in range(10):
            start = datetime.now(UTC) - timedelta(days=30, hours=hour)
            values = np.random.default_rng(hour).normal(size=(180_000, 3))
            await sib.publish(Chunk.regular(OLD.iri, start, 50, values), origin=Origin.IMPORT)
    endpoint = Endpoint(server.url, server.token)
    async with endpoint.session:
        await endpoint.fill(range(triples // 6), PATIENTS)


async def measure(server: Server, name: str, job: Callable[[], Awaitable[object]]) -> None:
    async with server.client() as sib, aiohttp.ClientSession(server.url) as http:
        numbers = count()

        async def write() -> None:
            value, now = 60 + next(numbers) % 9, datetime.now(UTC)
            await sib.publish(
                Observation(subject="live", observed_property=SIB.HeartRate, value=value, time=now)
            )

        async def health() -> None:
            async with http.get("/health") as response:
                response.raise_for_status()

        async def longest(request: Callable[[], Awaitable[None]]) -> float:
            taken = [0.0]
            while not running.done():
                began = time.perf_counter()
                await request()
                taken.append(time.perf_counter() - began)
                await asyncio.sleep(0.02)
            return max(taken)

        await write()
        began, running = time.perf_counter(), asyncio.ensure_future(job())
        waits = await asyncio.gather(longest(write), longest(health))
        await running
        print(f"{name:10} {time.perf_counter() - began:7.1f} {waits[0]:13.3f} {waits[1]:15.3f}")


def command(server: Server, *arguments: object) -> Callable[[], Awaitable[object]]:
    return lambda: asyncio.to_thread(server.run, *arguments)


def timed_start(server: Server, after: str) -> None:
    began = time.perf_counter()
    server.start()
    print(f"start after a {after}: {time.perf_counter() - began:.1f} s")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--triples", type=int, default=1_000_000)
    with sibilla() as server:
        asyncio.run(fill(server, parser.parse_args().triples))
        server.stop()
        timed_start(server, "stop")
        print("job        takes s  longest write  longest /health")
        asyncio.run(measure(server, "none", lambda: asyncio.sleep(10)))
        backup = command(server, "backup", server.data.parent / "backup.zip")
        asyncio.run(measure(server, "backup", backup))
        erase = command(server, "erase", "--subject", "empty", "--yes")
        asyncio.run(measure(server, "erase", erase))
        server.kill()
        server.env = {"SIB_RETENTION_SIGNAL_DAYS": "1", "SIB_RETENTION_LOG_HOURS": "0"}
        timed_start(server, "kill")

        def expired() -> bool:
            return bool(server.sib.query("SELECT * { $s sib:keptSince ?t }", s=OLD.iri))

        asyncio.run(measure(server, "retention", lambda: asyncio.to_thread(eventually, expired)))


if __name__ == "__main__":
    main()
