"""A simulated ward: seven 1 Hz streams a patient, with all the default processors.

Each patient awaits its own `publish` every second, all on one client, and now and then one has a
fever. The CPU time is that of the broker and all its children, after a warm-up. With `--peer`, the
same ward then runs on another checkout, with that checkout's broker, SDK and `.venv`.
"""

import argparse
import asyncio
import json
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass, field
from datetime import UTC, datetime
from itertools import chain
from pathlib import Path

import numpy as np
import psutil

from adapters.simulators.body import Body
from ontology import SIB, Assignment, Device, Observation, Patient, Stream, subject_iri
from sib import Chunk, Client, Spool
from tests.support.server import Server

FEVERS = 'SELECT ?subject { ?alarm sib:alarmKind "temperature-high" ; sib:subject ?subject }'
FEVER_EVERY_S = 3.7


@dataclass
class Ward:
    sib: Client
    options: argparse.Namespace
    spool: Spool | None
    start: int = 0
    acknowledged_s: list[float] = field(default_factory=list)
    """For each write, from when it was due."""
    alarmed_s: list[float] = field(default_factory=list)

    @property
    def seconds(self) -> int:
        return self.options.warm_up + self.options.seconds

    async def enrol(self, number: int) -> tuple[list[Stream], np.ndarray]:
        subject, device = f"p{number}", Device(id=f"strap-{number}")
        columns = readings(number, self.seconds)
        streams = [
            Stream(subject=subject, observed_property=observed, device=device.iri, rate_hz=1)
            for observed in columns
        ]
        worn = Assignment(subject=subject, device=device.iri, start=datetime.now(UTC))
        await self.sib.publish(Patient(id=subject), device, worn, *streams)
        return streams, np.array([*columns.values()]).T

    async def send(self, offset_s: float, streams: list[Stream], rows: np.ndarray) -> None:
        for second, row in enumerate(rows, self.start):
            await asyncio.sleep(second + offset_s - time.time())
            times = np.array([second], "datetime64[s]").astype("datetime64[us]")
            chunks = (Chunk(s.iri, times, row[at : at + 1]) for at, s in enumerate(streams))
            described = chain.from_iterable(zip(streams, chunks, strict=True))
            await (self.spool or self.sib).publish(*(described if self.spool else chunks))
            self.acknowledged_s.append(time.time() - second - offset_s)

    async def have_fevers(self) -> None:
        alarms = self.sib.subscribe(FEVERS)
        await anext(alarms)
        for number in range(self.options.patients):
            await asyncio.sleep(FEVER_EVERY_S)
            began = time.time()
            await self.sib.publish(
                Observation(
                    subject=f"p{number}",
                    observed_property=SIB.BodyTemperature,
                    value=39,
                    time=datetime.now(UTC),
                )
            )
            assert (await anext(alarms)).added == [{"subject": subject_iri(f"p{number}")}]
            self.alarmed_s.append(time.time() - began)


def readings(number: int, seconds: int) -> dict[str, np.ndarray]:
    vitals, chance = Body(number).vitals(np.arange(seconds) + 36_000), np.random.default_rng(number)
    return {
        SIB.HeartRate: vitals.heart_rate,
        SIB.BreathingRate: vitals.breathing_rate,
        SIB.OxygenSaturation: chance.integers(96, 100, seconds),
        SIB.ActivityLevel: vitals.activity,
        SIB.PeakAcceleration: np.round(vitals.activity * chance.uniform(1.5, 3, seconds), 2),
        SIB.Posture: chance.integers(-5, 6, seconds),
        SIB.SkinTemperature: np.round(chance.normal(34, 0.1, seconds), 1),
    }


def processes(server: Server) -> list[psutil.Process]:
    return [psutil.Process(server.process.pid), *server.children()]


def cpu_s(server: Server) -> np.ndarray:
    """Return the broker's own CPU time and its children's, including those that have ended."""
    own, *children = (each.cpu_times() for each in processes(server))
    return np.array([sum(own[:2]), sum(own[2:4]) + sum(sum(each[:4]) for each in children)])


async def run(server: Server, options: argparse.Namespace) -> dict[str, object]:
    async with server.client(patience_s=None) as sib, Spool(server.data.parent, sib) as spool:
        ward = Ward(sib, options, spool if options.spool else None)
        straps = [await ward.enrol(number) for number in range(options.patients)]
        await asyncio.to_thread(server.settle, "vitals", "activity", "attribution")
        ward.start, step_s = int(time.time()) + 2, 0 if options.together else 1 / len(straps)
        sending = asyncio.gather(*(ward.send(n * step_s, *each) for n, each in enumerate(straps)))
        fevers = asyncio.create_task(ward.have_fevers())
        await asyncio.sleep(ward.start + options.warm_up - time.time())
        before, written, megabytes = cpu_s(server), len(ward.acknowledged_s), []
        while not sending.done():
            await asyncio.wait([sending], timeout=max(20, options.seconds / 10))
            megabytes.append(sum(each.memory_info().rss for each in processes(server)) >> 20)
        spent = (cpu_s(server) - before) / (len(ward.acknowledged_s) - written)
        lag_s = max(each["lag_s"] for each in server.processors().values())
        await sending
        await spool.drain()
        if fevers.done():
            fevers.result()
        fevers.cancel()
        for streams, rows in straps[:: max(1, len(straps) // 50)]:
            for stream, sent in zip(streams, rows.T, strict=True):
                np.testing.assert_array_equal((await sib.signal(stream.iri)).values, sent)
    waits = np.percentile(ward.acknowledged_s, (50, 99, 100))
    return {
        "patients": options.patients,
        "CPU ms a patient-second (broker, children)": (1000 * spent).round(3).tolist(),
        "patients a core": round(1 / spent.sum()),
        "acknowledged s (median, 99 %, worst)": waits.round(3).tolist(),
        "fever to alarm s (median, worst)": np.percentile(ward.alarmed_s, (50, 100))
        .round(2)
        .tolist(),
        "longest wait of an event at the end, s": round(lag_s, 1),
        "resident MB, over time": megabytes,
    }


def run_peer(options: argparse.Namespace) -> dict[str, object]:
    checkout = options.peer.resolve()
    flags = ["--json", "--patients", options.peer_patients, "--seconds", options.peer_seconds]
    flags += ["--warm-up", options.warm_up, *["--together"] * options.together]
    flags += ["--spool"] * options.spool
    command = [checkout / ".venv/bin/python", Path(__file__).resolve(), *map(str, flags)]
    environment = {**os.environ, "PYTHONPATH": str(checkout)}
    return json.loads(subprocess.check_output(command, cwd=checkout, env=environment))


def show(title: str, figures: dict[str, object]) -> None:
    print(title, *(f"  {name}: {value}" for name, value in figures.items()), sep="\n", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--patients", type=int, default=1000)
    parser.add_argument("--seconds", type=int, default=600, help="after the warm-up")
    parser.add_argument("--warm-up", type=int, default=60, metavar="SECONDS")
    parser.add_argument("--together", action="store_true", help="all send at the same instant")
    parser.add_argument("--spool", action="store_true", help="send as the gateway does")
    parser.add_argument("--peer", type=Path, metavar="CHECKOUT")
    parser.add_argument("--peer-patients", type=int, default=100)
    parser.add_argument("--peer-seconds", type=int, default=60)
    parser.add_argument("--json", action="store_true")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        server = Server(Path(folder))
        try:
            figures = asyncio.run(run(server, options))
        finally:
            server.sib.close()
            server.stop()
            print(server.log.read_text(), file=sys.stderr)
    if options.json:
        print(json.dumps(figures))
        return
    show("This checkout", figures)
    if options.peer:
        show("The peer", peer := run_peer(options))
        print(f"{figures['patients a core'] / peer['patients a core']:.1f} times the patients")


if __name__ == "__main__":
    main()
