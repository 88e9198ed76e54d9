"""Disk for a patient-day, and the time to restart, each beside Oxigraph on the same data."""

import asyncio
import tempfile
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path

from pyoxigraph import RdfFormat, Store

from benchmarks import harness
from benchmarks.broker_ward import readings
from ontology import HourlySummary, Origin, Patient, Stream
from ontology.activity import DailyActivity
from sib import Chunk
from tests.support.server import Server, eventually

DAYS = 16
"""Enough to outweigh the files that Oxigraph keeps for reuse, whose size is not the data's."""
START = datetime(2024, 3, 1, tzinfo=UTC)


def megabytes(folder: Path) -> float:
    """Hard links count once."""
    files = (path.stat() for path in folder.rglob("*") if path.is_file())
    return sum({each.st_ino: each.st_size for each in files}.values()) / 1e6


def settle(server: Server) -> None:
    """Until the log is trimmed and the files are closed."""
    with server.http() as http:
        eventually(lambda: "sibilla_log_entries 0.0" in http.get("/metrics").text)
    server.stop()


def patient_day(days: int, *, merged: bool) -> dict[str, float]:
    """Return the megabytes of the graph and of the rest. `merged` keeps only hourly summaries."""
    settings = {"SIB_RETENTION_LOG_HOURS": "0"}
    settings |= {"SIB_RETENTION_MINUTE_SUMMARY_DAYS": "1"} if merged else {}
    with harness.sibilla("--kp", "activity", env=settings) as server:
        sib, columns = server.sib, readings(1, days * 86_400)
        streams = {each: Stream(subject="p", observed_property=each) for each in columns}
        sib.publish(Patient(id="p"), *streams.values())
        settle(server)
        empty = megabytes(server.data), megabytes(server.data / "graph")
        server.start()
        for first in range(0, days * 86_400, 3600):
            start = START + timedelta(seconds=first)
            chunks = (
                Chunk.regular(streams[each].iri, start, 1, values[first : first + 3600])
                for each, values in columns.items()
            )
            sib.publish(*chunks, origin=Origin.IMPORT)
        eventually(lambda: len(sib.records(DailyActivity)) == days)
        server.settle("activity")
        server.stop()
        server.start()  # which runs retention, and drops Oxigraph's write-ahead files
        if merged:
            eventually(lambda: len(sib.records(HourlySummary)) == 4 * 24 * days, 60 * days)
        settle(server)
        graph = megabytes(server.data / "graph") - empty[1]
        return {"graph": graph / days, "rest": (megabytes(server.data) - empty[0] - graph) / days}


def disk(days: int) -> None:
    for merged in (False, True):
        parts = patient_day(days, merged=merged)
        print(
            f"seven streams at 1 Hz, with {'hourly' if merged else 'minute'} summaries: "
            f"{sum(parts.values()):.1f} MB a day, of which the graph {parts['graph']:.1f}",
            flush=True,
        )
    with tempfile.TemporaryDirectory() as folder:
        store = Store(folder)
        store.update(harness.insert(*(harness.reading(n, 0) for n in range(20_000))))
        store.flush()
        store.optimize()
        peer = megabytes(Path(folder)) / 20_000 * 7 * 86_400
    print(f"an observation for each sample in Oxigraph, extrapolated: {peer:.0f} MB a day")


async def restart() -> None:
    with harness.sibilla("--kp", "none") as server, tempfile.TemporaryDirectory() as folder:
        endpoint = harness.Endpoint(server.url, server.token)
        await endpoint.fill(range(1_000_000 // 6), 1000)
        await endpoint.session.close()
        with server.http() as http:
            dump = http.get("/store", headers={"Accept": "application/n-quads"}, timeout=None)
        Store(folder).bulk_load(dump.raise_for_status().content, RdfFormat.N_QUADS)
        for how in (server.kill, server.stop):
            how()
            began = time.perf_counter()
            server.start()
            server.sib.query("ASK { ?s ?p ?o }")
            taken = time.perf_counter() - began
            print(f"restart on 1,000,000 quads after {how.__name__}: {taken:.1f} s")
        began = time.perf_counter()
        with harness.oxigraph(folder):
            print(f"Oxigraph: {time.perf_counter() - began:.1f} s")


if __name__ == "__main__":
    disk(DAYS)
    asyncio.run(restart())
