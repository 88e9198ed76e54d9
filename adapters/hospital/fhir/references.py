"""Turns the IRIs that findings mention into FHIR references."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Self

from adapters.hospital.codes import reported_results, vital_properties
from adapters.hospital.fhir.elements import Json, named
from adapters.hospital.fhir_ids import fhir_id, finding_id, own_system
from ontology import Iri, Record, Result, Summary, subject_iri
from ontology.devices import device_id
from ontology.frp import FrpAssessment
from sib import Client

_SOURCES = """SELECT ?source ?time ?topic ?receipt { VALUES ?source { $sources } GRAPH $graph {
    ?source sosa:resultTime|sib:start ?time ; sosa:observedProperty|a ?topic .
    OPTIONAL { ?source sib:receipt ?receipt } } }"""
_EVENTS = """SELECT ?event ?time {
    GRAPH $graph { ?event sib:frpAssessment $test ; sib:start ?time } } ORDER BY ?time ?event"""
_ENROLLED = """SELECT ?device ?id { VALUES ?device { $devices }
    GRAPH <urn:sibilla:graph:inventory> { ?device sib:id ?id } }"""


@dataclass
class References:
    """Resolves the sources, FRP events and devices that some records mention."""

    literal: bool
    _observations: dict[str, str] = field(default_factory=dict)
    _events: dict[str, list[str]] = field(default_factory=dict)
    _devices: dict[str, str] = field(default_factory=dict)

    @classmethod
    async def among(cls, sib: Client, records: Sequence[Record], *, literal: bool) -> Self:
        found, sources = cls(literal), defaultdict[str, set[Iri]](set)
        for record in records:
            if isinstance(record, FrpAssessment):
                rows = await sib.query(_EVENTS, graph=record.graph, test=record.iri)
                found._events[record.iri] = [
                    finding_id(record.subject, row["time"], row["event"]) for row in rows
                ]
            elif (subject := getattr(record, "subject", None)) and not isinstance(record, Summary):
                sources[subject].update(getattr(record, "derived_from", ()))
        for subject, iris in sources.items():
            if iris:
                await found._find(sib, subject, iris)
        if literal and (devices := {getattr(each, "device", None) for each in records} - {None}):
            rows = await sib.query(_ENROLLED, devices=devices)
            found._devices = {row["device"]: fhir_id(row["id"]) for row in rows}
        return found

    def to(self, iris: Iterable[str]) -> list[Json]:
        known = self._observations
        ids = dict.fromkeys((known.get(iri), None if iri in known else iri) for iri in iris)
        return [self._observation(id_) if id_ else named(str(iri)) for id_, iri in ids]

    def events_of(self, test: str) -> list[Json]:
        return [self._observation(id_) for id_ in self._events.get(test, ())]

    def device(self, iri: str) -> Json:
        id_ = self._devices.get(iri)
        return {"reference": id_ and f"Device/{id_}", **named(iri, device_id(iri))}

    def _observation(self, id_: str) -> Json:
        return {
            "reference": f"Observation/{id_}" if self.literal else None,
            "type": "Observation",
            "identifier": {"system": own_system(), "value": id_},
        }

    async def _find(self, sib: Client, subject: str, iris: set[Iri]) -> None:
        results: Iterable[type[Result]] = reported_results()
        served = {*vital_properties(), *(kind.rdf_types[0] for kind in results)}
        for row in await sib.query(_SOURCES, sources=iris, graph=subject_iri(subject)):
            if row["topic"] in served and "LatestObservation" not in row["source"]:
                key = row["receipt"] or row["source"]
                self._observations[row["source"]] = finding_id(subject, row["time"], key)
