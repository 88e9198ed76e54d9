"""How long large jobs keep another patient's writes and alarms, and /health, waiting.

The data are simulated. The peer is the same broker with no job running.
"""

import argparse
import asyncio
import time
from collections.abc import Awaitable, Callable
from contextlib import aclosing
from datetime import UTC, datetime, timedelta
from itertools import count
from pathlib import Path

import aiohttp
import numpy as np
import psutil

from benchmarks.harness import Endpoint, sibilla
from ontology import SIB, Observation, Origin, Patient, Stream, subject_iri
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

        async def alarm() -> None:
            subject, now = f"fever-{name}-{next(numbers)}", datetime.now(UTC)
            raised = sib.subscribe(
                "ASK { ?a a sib:Alarm ; sib:subject $s }", s=subject_iri(subject)
            )
            async with aclosing(raised):
                await anext(raised)
                fever = {"observed_property": SIB.BodyTemperature, "value": 40, "time": now}
                await sib.publish(Observation(subject=subject, **fever))
                await anext(raised)

        async def health() -> None:
            async with http.get("/health") as response:
                response.raise_for_status()

        async def longest(request: Callable[[], Awaitable[None]], every_s: float = 0.02) -> float:
            taken = [0.0]
            while not running.done():
                began = time.perf_counter()
                await request()
                taken.append(time.perf_counter() - began)
                await asyncio.sleep(every_s)
            return max(taken)

        await write()
        began, running = time.perf_counter(), asyncio.ensure_future(job())
        waits = await asyncio.gather(longest(write), longest(alarm, 0.5), longest(health))
        await running
        print(f"{name:10} {time.perf_counter() - began:7.1f} ", *(f"{each:7.3f}" for each in waits))


def command(server: Server, *arguments: object) -> Callable[[], Awaitable[object]]:
    return lambda: asyncio.to_thread(server.run, *arguments)


def write_pulse(path: Path, days: int) -> Path:
    seconds = np.arange(days * 86_400)
    times = np.datetime_as_string(np.datetime64("2024-03-01", "s") + seconds, timezone="UTC")
    rows = (f"{time},{60 + second % 20}\n" for time, second in zip(times, seconds, strict=True))
    path.write_text("time,heart rate (bpm)\n" + "".join(rows))
    return path


def timed_start(server: Server, after: str) -> None:
    began = time.perf_counter()
    server.start()
    print(f"start after a {after}: {time.perf_counter() - began:.1f} s")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--triples", type=int, default=1_000_000)
    parser.add_argument("--days", type=int, default=10, help="of a pulse at 1 Hz, to import")
    arguments = parser.parse_args()
    with sibilla() as server:
        asyncio.run(fill(server, arguments.triples))
        server.stop()
        timed_start(server, "stop")
        print("job        takes s    write   alarm /health (the longest, in s)")
        asyncio.run(measure(server, "none", lambda: asyncio.sleep(10)))
        backup = command(server, "backup", server.data.parent / "backup.zip")
        asyncio.run(measure(server, "backup", backup))
        erase = command(server, "erase", "--subject", "empty", "--yes")
        asyncio.run(measure(server, "erase", erase))
        erase = command(server, "erase", "--subject", "p0", "--yes")
        asyncio.run(measure(server, "erase-full", erase))
        pulse = write_pulse(server.data.parent / "pulse.csv", arguments.days)
        asyncio.run(measure(server, "import", command(server, "import", pulse, "--subject", "p1")))
        print(
            f"the broker then has {psutil.Process(server.process.pid).memory_info().rss >> 20} MB"
        )
        server.kill()
        server.env = {"SIB_RETENTION_SIGNAL_DAYS": "1", "SIB_RETENTION_LOG_HOURS": "0"}
        timed_start(server, "kill")

        def expired() -> bool:
            return bool(server.sib.query("SELECT * { $s sib:keptSince ?t }", s=OLD.iri))

        asyncio.run(measure(server, "retention", lambda: asyncio.to_thread(eventually, expired)))


if __name__ == "__main__":
    main()
