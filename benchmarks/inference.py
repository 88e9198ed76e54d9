"""One change's conclusions in a large space, beside recomputing them with reasonable and owlrl.

The data are simulated: 1,000 triples a patient. The broker runs in this process. A change's time
is that of the whole durable write; the same write is also timed before the pack is added.
The peers' times leave out loading. owlrl is run on a sample, since it is too slow.
"""

import argparse
import asyncio
import statistics
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import owlrl
import rdflib
import reasonable
from pyoxigraph import Literal, NamedNode, Quad, RdfFormat, serialize

from ontology import subject_iri
from sib.base.rdf import TYPE
from sib.core.broker import Broker
from sib.core.grants import ANYONE, SYSTEM
from sib.core.pack_service import PackService
from sib.core.writes.draft import Write
from sib.core.writes.graphs import AddQuads, RemoveQuads
from tests.support.packs import EX, pack

PACK = pack("""
ex:Diabetes rdfs:subClassOf ex:Chronic . ex:Chronic rdfs:subClassOf ex:Condition .
ex:has rdfs:domain ex:Person ; owl:inverseOf ex:of .
ex:Diabetic owl:equivalentClass [ owl:intersectionOf
    ( ex:Person [ owl:onProperty ex:has ; owl:someValuesFrom ex:Diabetes ] ) ] .
ex:Diabetic rdfs:subClassOf ex:AtRisk .
ex:partOf a owl:TransitiveProperty .
ex:livesIn owl:propertyChainAxiom ( ex:livesIn ex:partOf ) .
""")
PER_PATIENT, CHANGES, OWLRL_PATIENTS = 1000, 100, 5


def ex(name: str) -> NamedNode:
    return NamedNode(EX + name)


def patient(number: int) -> Iterator[Quad]:
    """Yield four nested places, 48 conditions, and 300 notes that no rule reads."""
    person = NamedNode(subject_iri(f"p{number}"))
    yield Quad(person, ex("livesIn"), ex(f"place{number}-0"), person)
    for at in range(3):
        yield Quad(ex(f"place{number}-{at}"), ex("partOf"), ex(f"place{number}-{at + 1}"), person)
    for at in range(48):
        yield Quad(person, ex("has"), condition := ex(f"condition{number}-{at}"), person)
        yield Quad(condition, TYPE, ex("Chronic"), person)
    for at in range(300):
        yield Quad(note := ex(f"note{number}-{at}"), TYPE, ex("Note"), person)
        yield Quad(note, ex("about"), person, person)
        yield Quad(note, ex("score"), Literal(at), person)


def diagnosis(number: int) -> list[Quad]:
    person, condition = NamedNode(subject_iri(f"p{number}")), ex(f"diabetes{number}")
    return [
        Quad(person, ex("has"), condition, person),
        Quad(condition, TYPE, ex("Diabetes"), person),
    ]


async def write_ms(broker: Broker, step: AddQuads) -> float:
    began = time.perf_counter()
    await broker.write(Write([step], ANYONE))
    return 1000 * (time.perf_counter() - began)


async def changes_ms(broker: Broker, patients: int) -> list[float]:
    """Return the median times of adding a diagnosis, and of withdrawing it."""
    times: list[list[float]] = [[], []]
    for number in range(CHANGES):
        quads = diagnosis(number * 7 % patients)
        times[0].append(await write_ms(broker, AddQuads(quads)))
        times[1].append(await write_ms(broker, RemoveQuads(quads)))
    return [statistics.median(each) for each in times]


async def add_pack(broker: Broker) -> None:
    packs, began, waits = PackService(broker), time.perf_counter(), []
    adding = asyncio.create_task(packs.add(PACK, SYSTEM))
    while not (adding.done() and packs.is_settled):
        other = Quad(ex("clock"), ex("tick"), Literal(len(waits)), ex("other"))
        waits.append(await write_ms(broker, AddQuads([other])))
        await asyncio.sleep(0.02)
    await adding
    print(
        f"checking and applying the pack: {time.perf_counter() - began:.1f} s; another write "
        f"meanwhile: median {statistics.median(waits):.0f} ms, longest {max(waits):.0f} ms"
    )


async def ours(folder: Path, patients: int) -> tuple[list[float], int]:
    """Return the times of the two changes with the pack, and the number of conclusions."""
    async with Broker.open(folder) as broker:
        graph = broker.stores.graph
        # Loading through the log would take most of the run, and is not what is measured.
        graph.store.bulk_extend(quad for number in range(patients) for quad in patient(number))
        graph.names.update(subject_iri(f"p{number}") for number in range(patients))
        without = await changes_ms(broker, patients)
        await add_pack(broker)
        with_pack = await changes_ms(broker, patients)
        for name, whole, bare in zip(("adding", "withdrawing"), with_pack, without, strict=True):
            print(f"{name} a diagnosis: {whole:.2f} ms with the pack, {bare:.2f} ms without")
        return with_pack, len(broker.stores.state.scan("packs/concluded/"))


def document(patients: int) -> bytes:
    triples = (quad.triple for number in range(patients) for quad in patient(number))
    return PACK.encode() + (serialize(triples, format=RdfFormat.N_TRIPLES) or b"")


def reasonable_s(file: Path, patients: int) -> float:
    file.write_bytes(document(patients))
    reasoner = reasonable.PyReasoner()
    reasoner.load_file(str(file))
    began = time.perf_counter()
    reasoner.reason()
    return time.perf_counter() - began


def owlrl_s(patients: int) -> float:
    graph = rdflib.Graph().parse(data=document(patients), format="turtle")
    began = time.perf_counter()
    owlrl.DeductiveClosure(owlrl.OWLRL_Semantics).expand(graph)
    return time.perf_counter() - began


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--triples", type=int, default=1_000_000)
    patients = max(1, parser.parse_args().triples // PER_PATIENT)
    with tempfile.TemporaryDirectory() as folder:
        times, conclusions = asyncio.run(ours(Path(folder, "data"), patients))
        print(f"{patients * PER_PATIENT:,} stated triples, {conclusions:,} conclusions")
        peer = reasonable_s(Path(folder, "all.ttl"), patients)
    print(f"reasonable: {peer:.2f} s, {1000 * peer / max(times):,.0f} times the slower whole write")
    sample = min(patients, OWLRL_PATIENTS)
    print(f"owlrl: {owlrl_s(sample):.1f} s for only {sample * PER_PATIENT:,} triples")


if __name__ == "__main__":
    main()
