"""A latest-value query while 1,000 streams replace their value a million times in all.

The broker runs in this process, and renews as fast as it can. The peer is an Oxigraph store in
which only the queried stream's value is replaced, and which is never compacted.
"""

import asyncio
import statistics
import tempfile
import time
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from pathlib import Path

from pyoxigraph import Store

from benchmarks.harness import PROLOGUE
from ontology import SIB, Stream
from sib import Chunk
from sib.base.samples import encode
from sib.core.broker import Broker
from sib.core.change import Change, Samples
from sib.core.grants import SYSTEM
from sib.core.storage.graph_edits import apply_to
from sib.core.writes.draft import Write
from sib.core.writes.records import Put
from sib.core.writes.samples import AddSamples

LATEST = f"""{PROLOGUE}SELECT ?value {{ GRAPH subject:p7 {{ ?o a sib:LatestObservation ;
    sosa:observedProperty sib:HeartRate ; sosa:hasSimpleResult ?value }} }}"""
STREAMS = [Stream(subject=f"p{n}", observed_property=SIB.HeartRate) for n in range(1000)]
START = datetime(2024, 3, 1, tzinfo=UTC)


def query_ms(store: Store) -> float:
    def once() -> float:
        began = time.thread_time()
        assert len(list(store.query(LATEST))) == 1
        return time.thread_time() - began

    return 1000 * statistics.median(once() for _ in range(51))


def second(number: int) -> Write:
    moment = [START + timedelta(seconds=number)]
    chunks = (Chunk(stream.iri, moment, [60 + number % 40]) for stream in STREAMS)
    return Write([AddSamples(Samples(chunk, encode(chunk))) for chunk in chunks], SYSTEM)


def copying(renewal: Callable[[int], Change], peer: Store) -> Callable[[int], Change]:
    def renew(most: int) -> Change:
        change = renewal(most)
        apply_to(peer, [Change({g: p for g, p in change.parts.items() if g == STREAMS[7].graph})])
        return change

    return renew


async def main(folder: Path) -> None:
    peer = Store(folder / "peer")
    async with Broker.open(folder / "data") as broker:
        latest = broker._applier.latest
        latest.renewal = copying(latest.renewal, peer)
        await broker.write(Write([Put.of(Stream, STREAMS)], SYSTEM))
        for number in range(1001):
            await broker.write(second(number))
            await broker.background_tasks._renew_latest()
            if number % 100 == 0:
                own = query_ms(broker.stores.graph.store)
                print(
                    f"{number * len(STREAMS):>9,}: {own:.2f} ms; Oxigraph {query_ms(peer):.2f} ms"
                )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        asyncio.run(main(Path(temporary)))
