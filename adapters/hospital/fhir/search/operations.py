"""Read, search, `$lastn` and `$everything`."""

from collections.abc import AsyncIterator, Callable
from dataclasses import dataclass, replace
from itertools import product

from adapters.hospital.fhir import people
from adapters.hospital.fhir.elements import Json, codes_in, span
from adapters.hospital.fhir.search import candidates
from adapters.hospital.fhir.search.criteria import FINDINGS, PARAMETERS, escaped, folded
from adapters.hospital.fhir.search.query import MAX_COUNT, Cursor, Pairs, Query, whole_number
from adapters.hospital.fhir.search.timeline import TimelineSearch, topic_groups_for
from sib import BadInput, Client, NotFound

Key = Callable[[Json], list[str]]


@dataclass(frozen=True)
class Page:
    resources: list[Json]
    total: int | None
    following: Cursor | None = None


async def read(sib: Client, type_: str, id_: str) -> Json:
    if type_ == "Patient":
        patient = await people.find_patient(sib, id_)
        found = [people.patient_resource(patient)] if patient else []
    else:
        found = (await search(sib, Query.of(type_, [("_id", escaped(id_))]))).resources
    if not found or found[0]["id"] != id_:
        raise NotFound(f"there is no {type_}/{id_}")
    return found[0]


async def search(sib: Client, query: Query) -> Page:
    after = query.cursor and query.cursor.after
    if query.type in FINDINGS:
        timeline = TimelineSearch(sib, query)
        found = timeline.findings(query.count + 1, after[0] if after else None)
        return await _page(found, query, lambda resource: [resource["id"]], timeline)

    def key(resource: Json) -> list[str]:
        if query.order == "birthdate":
            return [resource.get("birthDate", ""), resource["id"]]
        names = () if query.order == "_id" else PARAMETERS["Patient"][query.order].values(resource)
        return [folded(" ".join(names)), resource["id"]]

    async def matches() -> AsyncIterator[Json]:
        if query.type == "Patient":
            listed = [*map(people.patient_resource, await candidates.patients(sib, query.criteria))]
        else:
            listed = await people.devices(sib, await candidates.devices(sib, query.criteria))
        for resource in sorted(filter(query.matches, listed), key=key, reverse=query.descending):
            if not after or (key(resource) < after if query.descending else key(resource) > after):
                yield resource

    return await _page(matches(), query, key, None)


async def last_n(sib: Client, pairs: Pairs, *, lenient: bool) -> Page:
    """Return the newest `max` observations of each patient and code, including ties."""
    most = max((whole_number(name, text) for name, text in pairs if name == "max"), default=1)
    query = Query.of("Observation", [pair for pair in pairs if pair[0] != "max"], lenient=lenient)
    if not 1 <= most <= MAX_COUNT:
        raise BadInput(f"max must be from 1 to {MAX_COUNT}")
    query = replace(query, descending=True)
    timeline, groups = TimelineSearch(sib, query), dict[tuple[str, ...], list[Json]]()
    if (subjects := await timeline.subjects()) is None:
        raise BadInput("$lastn needs a patient: add patient=ID")
    for subject, topic_group in product(subjects, topic_groups_for(query)):
        taken: list[Json] = []
        async for resource in timeline.findings(
            most + 2, topic_groups=[topic_group], subjects=[subject]
        ):
            if topic_group.known and len(taken) >= most and span(resource)[0] < span(taken[-1])[0]:
                break
            taken.append(resource)
        for resource in taken:
            groups.setdefault((subject, *codes_in(resource["code"])[0]), []).append(resource)
    found = [resource for _, group in sorted(groups.items()) for resource in _newest(group, most)]
    return Page(found, len(found))


def _newest(group: list[Json], most: int) -> list[Json]:
    group = sorted(group, key=lambda resource: resource["id"], reverse=True)
    oldest = span(group[:most][-1])[0]
    return [resource for resource in group if span(resource)[0] >= oldest]


async def everything(sib: Client, id_: str, pairs: Pairs, *, lenient: bool) -> Page:
    """Return the patient, every device they have had, and their findings, newest first."""
    if (patient := await people.find_patient(sib, id_)) is None:
        raise NotFound(f"there is no Patient/{id_}")
    types = [t for name, text in pairs if name == "_type" for t in text.split(",")] or [*PARAMETERS]
    dates = {"start": "ge", "end": "le"}
    parameters = [
        ("date", dates[name] + text) if name in dates else (name, text)
        for name, text in pairs
        if name != "_type"
    ]
    query = Query.of("Flag", [("patient", id_), *parameters], lenient=lenient)
    findings = [type_ for type_ in FINDINGS if type_ in types]
    timeline, (kind, last, *_) = TimelineSearch(sib, query, findings), [*_after(query), "", ""]

    def key(resource: Json) -> list[str]:
        return [resource["resourceType"], resource["id"]]

    async def resources() -> AsyncIterator[Json]:
        if kind not in FINDINGS:
            devices = sorted(await people.devices_ever_of(sib, patient.id), key=key)
            heads = [] if kind else [people.patient_resource(patient)]
            heads += (device for device in devices if kind != "Device" or device["id"] > last)
            for resource in heads:
                if resource["resourceType"] in types:
                    yield resource
        if findings:
            async for resource in timeline.findings(
                query.count + 1, last if kind in FINDINGS else None
            ):
                yield resource

    return await _page(resources(), query, key, timeline)


def _after(query: Query) -> list[str]:
    return query.cursor.after if query.cursor else []


async def _page(
    found: AsyncIterator[Json], query: Query, key: Key, timeline: TimelineSearch | None
) -> Page:
    """Collect one page of matches.

    The first page counts all matches if that is quick or requested; the cursor carries the total.
    """
    resources, total = list[Json](), 0
    must_count = query.total == "accurate" or not query.count
    async for resource in found:
        total += 1
        if total <= query.count:
            resources.append(resource)
        elif (
            query.cursor
            or query.total == "none"
            or not (must_count or not timeline or timeline.few_left)
        ):
            known = query.cursor.total if query.cursor else None
            if timeline and not query.cursor and query.total != "none":
                known = await timeline.quick_total()
            return Page(resources, known, Cursor(key(resources[-1]), known) if resources else None)
    if query.cursor:
        return Page(resources, query.cursor.total)
    more = total > query.count > 0
    return Page(resources, total, Cursor(key(resources[-1]), total) if more else None)
