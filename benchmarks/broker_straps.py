"""500 simulated straps, each sending its own write a second, with the activity processor running.

The latest-value query is timed beside the same query on a peer that holds only the final values.
"""

import argparse
import asyncio
import time
from datetime import UTC, datetime

import numpy as np
import psutil

from adapters.simulators.body import Body
from benchmarks import harness
from benchmarks.harness import PROLOGUE, Endpoint, median_ms
from ontology import SIB, Patient, Stream
from sib import Chunk, Client
from tests.support.server import Server

PROPERTIES = (SIB.HeartRate, SIB.BreathingRate, SIB.ActivityLevel)
LATEST = f"""{PROLOGUE}SELECT ?value {{ GRAPH subject:p7 {{ ?o a sib:LatestObservation ;
    sosa:observedProperty sib:HeartRate ; sosa:hasSimpleResult ?value }} }}"""


async def strap(sib: Client, number: int, start: float, seconds: int, late: list[float]) -> None:
    streams = [Stream(subject=f"p{number}", observed_property=each) for each in PROPERTIES]
    vitals = Body(number).vitals(np.arange(seconds) + int(start))
    columns = (vitals.heart_rate, vitals.breathing_rate, vitals.activity)
    await sib.publish(Patient(id=f"p{number}"), *streams)
    for second in range(seconds):
        await asyncio.sleep(start + second - time.time())
        times = [datetime.fromtimestamp(start + second, UTC)]
        await sib.publish(
            *(Chunk(s.iri, times, [c[second]]) for s, c in zip(streams, columns, strict=True))
        )
        late.append(time.time() - start - second)


async def report(server: Server, endpoint: Endpoint, late: list[float], every_s: int) -> None:
    processes = [psutil.Process(server.process.pid), *server.children()]
    while True:
        late.clear()
        for process in processes:
            process.cpu_percent()
        await asyncio.sleep(every_s)
        health = (await asyncio.to_thread(server.processors))["activity"]
        print(
            f"acknowledged after {1000 * np.median(late):.0f} ms (worst {1000 * max(late):.0f}); "
            f"processor lag {health['lag_s']:.2f} s; "
            f"CPU {'+'.join(f'{each.cpu_percent():.0f}' for each in processes)} %; "
            f"{sum(each.memory_info().rss for each in processes) >> 20} MB; "
            f"latest value {await median_ms(21, lambda: endpoint.send('query', LATEST)):.1f} ms",
            flush=True,
        )


async def peers_query_ms(server: Server) -> float:
    final = server.sib.query_as(
        "application/n-triples", "CONSTRUCT { ?s ?p ?o } { GRAPH subject:p7 { ?s ?p ?o } }"
    )
    with harness.oxigraph() as url:
        peer = Endpoint(url)
        await peer.send("update", harness.insert(f"GRAPH subject:p7 {{ {final.decode()} }}"))
        figure = await median_ms(21, lambda: peer.send("query", LATEST))
        await peer.session.close()
    return figure


async def main(straps: int, seconds: int) -> None:
    with harness.sibilla("--kp", "activity") as server:
        server.settle("activity")
        endpoint, late, start = Endpoint(server.url, server.token), [], time.time() + 3
        async with server.client() as sib:
            reporting = asyncio.create_task(report(server, endpoint, late, max(10, seconds // 10)))
            await asyncio.gather(
                *(strap(sib, n, start + n / straps, seconds, late) for n in range(straps))
            )
            reporting.cancel()
        idle = await median_ms(21, lambda: endpoint.send("query", LATEST))
        await endpoint.session.close()
        print(f"afterwards, with no writes: latest value {idle:.1f} ms")
        print(f"Oxigraph with no replacements: {await peers_query_ms(server):.1f} ms")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--straps", type=int, default=500)
    parser.add_argument("--seconds", type=int, default=1000)
    asyncio.run(main(**vars(parser.parse_args())))
