"""FHIR look-ups, and an enrolment while the overview is open, as the number of patients grows.

The data are simulated. The peer of each figure is the same request with 100 patients.
"""

import asyncio
import re
from contextlib import AsyncExitStack
from datetime import UTC, datetime
from itertools import count
from pathlib import Path

import aiohttp

import sib.console
from benchmarks.harness import median_ms, sibilla
from ontology import SIB, Assignment, Device, Observation, Patient, Record
from tests.support.server import Server

NOON = datetime(2024, 3, 1, 12, tzinfo=UTC)
SEARCHES = [
    "Patient?_id=p7",
    "Patient?identifier=urn:mrn|7",
    "Patient?identifier=7",
    "Device?_id=d7",
    "Observation?patient.identifier=urn:mrn|7",
]


def overview_queries() -> list[str]:
    script = (Path(sib.console.__file__).parent / "static/overview.js").read_text()
    return [f"SELECT * {{ {pattern} }}" for pattern in re.findall(r'"(\?iri a [^"]+)"', script)]


def records(number: int) -> list[Record]:
    id_, device = f"p{number}", Device(id=f"d{number}")
    return [
        Patient(id=id_, name=f"Simulated {number}", identifiers=(f"urn:mrn|{number}",)),
        device,
        Assignment(subject=id_, device=device.iri, start=NOON),
        Observation(subject=id_, observed_property=SIB.BodyWeight, value=70, time=NOON),
    ]


async def measure(server: Server, numbers: range) -> dict[str, float]:
    headers, fresh = {"Authorization": f"Bearer {server.token}"}, count()
    async with AsyncExitStack() as stack:
        client = await stack.enter_async_context(server.client())
        http = await stack.enter_async_context(aiohttp.ClientSession(server.url, headers=headers))
        for first in range(0, len(numbers), 100):
            await client.publish(*(r for n in numbers[first : first + 100] for r in records(n)))
        await asyncio.to_thread(server.settle, *server.processors())

        async def search(path: str) -> str:
            async with http.get(f"/fhir/{path}") as response:
                (entry,) = (await response.json())["entry"]
                return str(entry["resource"]["id"])

        paths = {path: path for path in SEARCHES}
        paths["Observation?_id=…"] = f"Observation?_id={await search(SEARCHES[-1])}"
        taken = {name: await median_ms(15, lambda p=p: search(p)) for name, p in paths.items()}

        async def enrol() -> None:
            await client.publish(Patient(id=f"new{numbers.stop}-{next(fresh)}", name="Simulated"))

        taken["enrolment"] = await median_ms(15, enrol)
        socket = await stack.enter_async_context(http.ws_connect("/subscribe", max_msg_size=0))
        for query in overview_queries():
            await socket.send_json({"subscribe": {"sparql": query}})
            assert "notification" in await socket.receive_json()
        taken["enrolment, overview open"] = await median_ms(15, enrol)
        return taken


def main() -> None:
    with sibilla() as server:
        few, many = (asyncio.run(measure(server, each)) for each in (range(100), range(100, 5000)))
    print(f"{'ms, with so many patients':42} {100:6} {5000:6}")
    for name in few:
        print(f"{name:42} {few[name]:6.1f} {many[name]:6.1f}")


if __name__ == "__main__":
    main()
