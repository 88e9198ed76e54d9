"""Disk for a patient-day, and the time to restart, each beside Oxigraph on the same data."""

import asyncio
import tempfile
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
from pyoxigraph import RdfFormat, Store

from adapters.devices.zephyr.decoder import Decoder
from adapters.simulators.body import Body
from adapters.simulators.zephyr import summary_frames
from benchmarks import harness
from ontology import Origin, Patient
from ontology.activity import DailyActivity
from tests.support.server import Server, eventually

DAYS = 16
"""Enough to outweigh the files that Oxigraph keeps for reuse, whose size is not the data's."""
START = datetime(2024, 3, 1, tzinfo=UTC)


def megabytes(folder: Path) -> float:
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file()) / 1e6


def settle(server: Server) -> None:
    """Until the log is trimmed and the files are closed."""
    with server.http() as http:
        eventually(lambda: "sibilla_log_entries 0.0" in http.get("/metrics").text)
    server.stop()


def disk() -> None:
    with harness.sibilla("--kp", "activity", env={"SIB_RETENTION_LOG_HOURS": "0"}) as server:
        server.sib.publish(Patient(id="p"))
        settle(server)
        empty, decoder = megabytes(server.data), Decoder()
        server.start()
        for hour in range(24 * DAYS):
            seconds = np.arange(3600) + int((START + timedelta(hours=hour)).timestamp())
            decoder.feed(summary_frames(Body(1), seconds))
            signals = decoder.take(lambda clock: clock, [])
            server.sib.publish(*(i for s in signals for i in s.items("p")), origin=Origin.IMPORT)
        eventually(lambda: len(server.sib.records(DailyActivity)) == DAYS)
        settle(server)
        own = (megabytes(server.data) - empty) / DAYS
    with tempfile.TemporaryDirectory() as folder:
        store = Store(folder)
        store.update(harness.insert(*(harness.reading(n, 0) for n in range(20_000))))
        store.flush()
        store.optimize()
        samples = sum(len(signal.times) for signal in signals) * 24
        peer = megabytes(Path(folder)) / 20_000 * samples
    print(f"a strap's {len(signals)} streams at 1 Hz: {own:.1f} MB a day")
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
    disk()
    asyncio.run(restart())
