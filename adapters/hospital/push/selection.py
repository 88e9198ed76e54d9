"""Selects the records that a link forwards, and queues them as FHIR resources."""

from typing import Any

from adapters.hospital import codes
from adapters.hospital.fhir.findings import grouped, record_kinds, resources_of, time_of
from adapters.hospital.fhir.search.criteria import TICK
from adapters.hospital.fhir_ids import digest
from adapters.hospital.push import outbox
from adapters.hospital.push.links import Link
from ontology import SIB, Alarm, HourlySummary, Observation, Origin, Patient, Record, Summary
from ontology.frp import FrpAssessment
from ontology.hospital import ReceivedObservation
from ontology.readings import is_bundled
from sib import Context, Processor
from sib.packs import load_packs


def follow(processor: Processor, link: Link) -> None:
    """Register a link's handlers. Each link has its own, so that a new link is backfilled."""
    chosen: dict[str, Any] = {} if "*" in link.patients else {"subject": link.patients}
    vital = {"observed_property": tuple(filter(is_bundled, codes.vital_properties()))}
    kinds: dict[type[Record], dict[str, Any]] = {
        Observation: {"without": Summary, **vital},
        # The hospital already has the minute summaries that retention merges into hours.
        Summary: {"without": HourlySummary, **vital},
        ReceivedObservation: {},
        Alarm: {},
        FrpAssessment: {},
        **{kind: {} for kind in codes.reported_results()},
    }
    for kind, where in kinds.items():

        async def changed(kp: Context, record: Any) -> None:
            if await _is_forwarded(kp, link, record):
                await _forward(kp, link, record)

        changed.__name__ = f"{link.name}/{kind.__name__}/{digest(str(link.since), length=6)}"
        processor.on_records(kind, withdrawals=True, **chosen, **where)(changed)
    # A trigger that changed with the packs would forward everything again, so these take all.
    for kind, without in ((Observation, Summary), (Summary, HourlySummary)):

        async def added(kp: Context, record: Any) -> None:
            if not is_bundled(record.observed_property) and await _is_forwarded(kp, link, record):
                await _forward(kp, link, record)

        added.__name__ = f"{link.name}/packs/{kind.__name__}/{digest(str(link.since), length=6)}"
        processor.on_records(kind, withdrawals=True, without=without, **chosen)(added)


async def _is_forwarded(kp: Context, link: Link, record: Any) -> bool:
    if not kp.subject or record.subject != kp.subject:
        return False
    if link.since and time_of(record) < link.since:
        return False
    if isinstance(record, Observation) and not is_bundled(record.observed_property):
        if record.observed_property not in codes.vital_properties():
            await load_packs(kp.client)
        if record.observed_property not in codes.vital_properties():
            return False
    if isinstance(record, Alarm):
        return await kp.client.get(Patient, record.graph) is not None
    if type(record) is Observation and record.iri.startswith(f"{SIB.ReceivedObservation}:"):
        return False  # the ReceivedObservation handler forwards it, with all its fields
    reported = codes.reported_results().get(type(record))
    return kp.withdrawn or not record.provisional or bool(reported and reported.at_start)


async def _forward(kp: Context, link: Link, record: Any) -> None:
    group, withdrawn = [record], kp.withdrawn
    if isinstance(record, Alarm) and record.entered_in_error:
        withdrawn = True
    if isinstance(record, Observation) and (panel := codes.term(record.observed_property).panel):
        stored = await _stored_panel(kp, record, panel)
        group, withdrawn = stored or group, withdrawn and not stored
    (resource,) = await resources_of(kp.client, group, literal=False)
    if kp.origin is not Origin.LIVE and not isinstance(record, Alarm):
        tag = {"system": codes.ORIGINS, "code": kp.origin.value}
        resource["meta"] = {**resource.get("meta", {}), "tag": [tag]}
    await outbox.enqueue(kp, link.name, resource, withdrawn=withdrawn)


async def _stored_panel(kp: Context, record: Observation, panel: str) -> list[Observation]:
    """Return the stored parts of the panel that the record belongs or belonged to."""
    stretch = await kp.client.timeline(
        record_kinds(),
        [part.iri for part in codes.vital_signs()[codes.term(panel)]],
        subjects=[kp.subject],
        since=record.time,
        until=record.time + TICK,
    )
    stored = {each.iri: each for each in stretch.records}
    for group in grouped(({record.iri: record} | stored).values()):
        if any(each.iri == record.iri for each in group):
            return [each for each in group if each.iri in stored]
    return []
