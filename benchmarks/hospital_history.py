"""A patient's last 100 observations by FHIR, with a simulated year stored. Target: 100 ms.

The year is a strap's heart rate (525,600 minute summaries) and five spot readings three times a
day. The broker would take a quarter of an hour to summarise it, so all but the last day's summaries
are bulk-loaded into its stores, without their samples; --folder keeps them for later runs. The peer
is the same question in SPARQL, which Oxigraph answers by sorting.
"""

import argparse
import shutil
import statistics
import tempfile
import time
from datetime import UTC, datetime, timedelta
from itertools import product
from pathlib import Path

import numpy as np
import psutil
from pyoxigraph import RdfFormat

from ontology import SIB, Observation, Origin, Patient, Stream, Summary, to_quads
from sib import BlockingClient, Chunk, SibError
from sib.base.clock import to_micros
from sib.core.storage.folder import DataFolder
from sib.core.storage.stores import Stores
from sib.core.storage.timeline import Edits
from tests.support.server import Server

END = datetime(2026, 1, 1, tzinfo=UTC)
STREAM = Stream(subject="year", observed_property=SIB.HeartRate)
SPOT = {
    SIB.SystolicPressure: 130,
    SIB.DiastolicPressure: 80,
    SIB.BodyWeight: 71,
    SIB.OxygenSaturation: 96,
    SIB.BodyTemperature: 36.5,
}
SEARCHES = {
    "the last 100": "Observation?patient=year&_sort=-date&_count=100",
    "the last 100 vital signs": "Observation?patient=year&category=vital-signs&_count=100",
    "the last 100 weights": "Observation?patient=year&code=29463-7&_count=100",
    "the last 100 before midway": "Observation?patient=year&date=lt{midway}&_count=100",
    "$lastn": "Observation/$lastn?patient=year",
}


def store_through_the_broker(sib: BlockingClient, days: int) -> None:
    """Every spot reading, and the last day's samples."""
    spots = [
        Observation(subject="year", observed_property=what, value=value, time=time)
        for time in (END - timedelta(hours=8 * n + 0.5) for n in range(3 * days))
        for what, value in SPOT.items()
    ]
    times = [END - timedelta(seconds=second) for second in range(86_400, 0, -10)]
    rates = np.random.default_rng(0).integers(55, 95, len(times)).astype(float)
    patient = Patient(id="year", name="Simulated patient")
    sib.publish(patient, STREAM, Chunk(STREAM.iri, times, rates), *spots, origin=Origin.IMPORT)


def store_earlier_days(data: Path, last_day: list[Summary], days: int) -> None:
    """Copies the last day's summaries to the others, in the stopped broker's graph and timeline."""
    quads = "".join(f"{quad} .\n" for summary in last_day for quad in to_quads(summary))
    folder, graph, day = DataFolder(data), STREAM.graph, timedelta(days=1)
    stores = Stores(folder)

    def moved(text: str, back: int) -> str:
        for old, form in product((END - day, END), ("%Y-%m-%dT", "%Y%m%dT")):
            text = text.replace(f"{old:{form}}", f"{old - back * day:{form}}")
        return text

    for first in range(1, days, 50):
        backs = range(first, min(first + 50, days))
        text = "".join(moved(quads, back) for back in backs)
        stores.graph.store.bulk_load(text, RdfFormat.N_QUADS, lenient=True)
    iris = " ".join(summary.iri for summary in last_day)
    with stores.views.advancing_to(stores.views.applied_seq):
        for back in range(1, days):
            times = (to_micros(summary.time - back * day) for summary in last_day)
            rows = zip(times, moved(iris, back).split(), strict=True)
            stores.timeline.apply(Edits([(graph, SIB.HeartRate, *row) for row in rows]))
    stores.graph.flush(stores.graph.flushed_seq)
    stores.close()
    folder.release()


def broker_with(days: int, folder: Path) -> Server:
    if not (folder / "complete").exists():
        shutil.rmtree(folder, ignore_errors=True)
        with Server(folder, "--kp", "none") as server:
            store_through_the_broker(server.sib, days)
            last_day = server.sib.records(Summary, subject="year")
        store_earlier_days(server.data, last_day, days)
        (folder / "complete").touch()
    return Server(folder, "--kp", "none")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=365)
    parser.add_argument("--folder", type=Path, default=Path(tempfile.gettempdir(), "sibilla-year"))
    parser.add_argument("--no-peer", action="store_true")
    options = parser.parse_args()
    server = broker_with(options.days, options.folder / f"days-{options.days}")
    try:
        midway, broker = (
            (END - timedelta(days=options.days // 2)).date(),
            psutil.Process(server.process.pid),
        )
        with server.http() as http:
            for name, search in SEARCHES.items():
                taken, cpu_s = [], sum(broker.cpu_times())
                for _ in range(30):
                    began = time.perf_counter()
                    found = (
                        http.get(f"/fhir/{search.format(midway=midway)}")
                        .raise_for_status()
                        .json()["entry"]
                    )
                    taken.append(1000 * (time.perf_counter() - began))
                median, slowest = statistics.median(taken), max(taken)
                cpu_ms = 1000 * (sum(broker.cpu_times()) - cpu_s) / len(taken)
                print(
                    f"{name}: {len(found)} in {median:.0f} ms "
                    f"(slowest of 30: {slowest:.0f} ms; the broker's CPU: {cpu_ms:.0f} ms)"
                )
        if options.no_peer:
            return
        began = time.perf_counter()
        try:
            answer = len(server.sib.records(Observation, subject="year", last=100))
        except SibError as error:
            answer = str(error)
        print(f"peer, SPARQL with ORDER BY: {answer} in {time.perf_counter() - began:.1f} s")
    finally:
        server.sib.close()
        server.stop()


if __name__ == "__main__":
    main()
