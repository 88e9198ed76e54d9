"""Searches the broker's timeline for the findings that match a query."""

from collections.abc import AsyncIterator, Iterable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

from adapters.hospital import codes
from adapters.hospital.fhir import people
from adapters.hospital.fhir.elements import Json, codes_in, concept_of
from adapters.hospital.fhir.findings import grouped, record_kinds, resources_of, result_code
from adapters.hospital.fhir.search import candidates
from adapters.hospital.fhir.search.criteria import TICK, DateFilter, Range
from adapters.hospital.fhir.search.query import Query
from adapters.hospital.fhir_ids import own_system, parse_finding_id, subject_hash
from ontology import SIB, subject_id
from ontology.documents import cache_per_ontology
from ontology.hospital import ReceivedResource
from sib import BadInput, Client, LimitExceeded

ALL_TIME = (datetime(1800, 1, 1, tzinfo=UTC), datetime(2200, 1, 1, tzinfo=UTC))
_MAX_READ, _MAX_PAGE, _FEW, _MAX_COUNTED = 50_000, 250, 100, 1000
_RECEIVED = """SELECT ?graph ?time { VALUES ?identifier { $requested } GRAPH ?graph {
    ?record sib:receivedIdentifier ?identifier ; sosa:resultTime|sib:start ?time } }"""


@dataclass(frozen=True)
class TopicGroup:
    """The timeline topics of one kind of finding, with the codes that all its resources have."""

    topics: tuple[str, ...]
    longest: timedelta
    """The longest duration of a finding: how far before a period to look for overlaps."""
    known: Json | None = None


@cache_per_ontology
def _topic_groups(type_: str) -> tuple[TopicGroup, ...]:
    days, ever = timedelta(days=2), ALL_TIME[1] - ALL_TIME[0]
    if type_ == "Flag":
        return (TopicGroup((SIB.Alarm, SIB.ReceivedResource), ever),)
    received = TopicGroup((SIB.ReceivedResource,), days)
    if type_ == "DiagnosticReport":
        return TopicGroup((SIB.FrpAssessment,), days), received
    vital = (
        TopicGroup(
            tuple(part.iri for part in parts),
            timedelta(),
            _known(concept_of(whole), codes.category_of(whole)),
        )
        for whole, parts in codes.vital_signs().items()
    )
    results = (
        TopicGroup((kind.rdf_types[0],), days, _known(result_code(kind), reported.category))
        for kind, reported in codes.reported_results().items()
    )
    return (*vital, *results, received)


def _known(code: Json, category: str) -> Json:
    return {"code": codes_in(code), "category": [(codes.CATEGORIES, category)]}


def topic_groups_for(query: Query, types: Iterable[str] = ()) -> list[TopicGroup]:
    return [
        topic_group
        for type_ in types or (query.type,)
        for topic_group in _topic_groups(type_)
        if topic_group.known is None
        or all(
            each.admits(topic_group.known[each.name]) for each in query.named(*topic_group.known)
        )
    ]


class TimelineSearch:
    """Iterates over the findings of some `types` that match a query, in the query's order."""

    def __init__(self, sib: Client, query: Query, types: Sequence[str] = ()) -> None:
        self._sib = sib
        self._query = query
        self._types = types or (query.type,)
        self._read = 0
        self.few_left = True
        """Whether few enough records remain to count them quickly."""

    async def findings(
        self,
        wanted: int,
        after: str | None = None,
        topic_groups: Sequence[TopicGroup] | None = None,
        subjects: list[str] | None = None,
    ) -> AsyncIterator[Json]:
        """Yield the matches after the id `after`. `wanted` estimates how many will be used."""
        query = self._query
        topic_groups = (
            topic_groups_for(query, self._types) if topic_groups is None else topic_groups
        )
        subjects = subjects or await self.subjects()
        limits = self._limits(after)
        source = (
            self._identified(topic_groups, subjects)
            if self._identifiers()
            else self._in_period(topic_groups, subjects, limits, wanted)
        )
        async for resource in source:
            id_ = resource["id"]
            if (
                resource["resourceType"] in self._types
                and (after is None or (id_ < after if query.descending else id_ > after))
                and query.matches(resource)
            ):
                yield resource

    async def quick_total(self) -> int | None:
        """Count the matches from the timeline's index, or return None if it cannot."""
        query, subjects = self._query, await self.subjects()
        looked_up = query.named("patient", "subject", "code", "category")
        if tuple(self._types) != ("Observation",) or len(looked_up) < len(query.criteria):
            return None
        topic_groups = topic_groups_for(query)
        single = {
            topic_group.topics[0]
            for topic_group in topic_groups
            if topic_group.known and len(topic_group.topics) == 1
        }
        first = await self._sib.timeline(record_kinds(), single, subjects=subjects, most=1)
        if first.left >= _MAX_COUNTED:
            return None
        others = {topic for topic_group in topic_groups for topic in topic_group.topics} - single
        rest = await self._sib.timeline(record_kinds(), others, subjects=subjects, most=_MAX_PAGE)
        if rest.left or any(isinstance(each, ReceivedResource) for each in rest.records):
            return None
        return first.left + len([*grouped([*first.records, *rest.records])])

    def _limits(self, after: str | None) -> Range:
        if after is None:
            return ALL_TIME
        if not (place := parse_finding_id(after)):
            raise BadInput("_cursor belongs to another search: follow the link `next` as it is")
        return (ALL_TIME[0], place[0] + TICK) if self._query.descending else (place[0], ALL_TIME[1])

    async def subjects(self) -> list[str] | None:
        """Return the subjects that the query is limited to, or None for all."""
        chosen: set[str] | None = None
        for each in self._query.named("patient", "subject"):
            named = {await people.subject_of(self._sib, to.code) for to in each.alternatives}
            chosen = {s for s in named if s and (chosen is None or s in chosen)}
        if chained := self._query.of_patient:
            chosen = {
                patient.id
                for patient in await candidates.patients(self._sib, chained)
                if (chosen is None or patient.id in chosen)
                and all(each.holds(people.patient_resource(patient)) for each in chained)
            }
        return None if chosen is None else sorted(chosen)

    def _identifiers(self) -> list[tuple[str | None, str]]:
        """Return the identifiers of which every match must have one, if the query gives any."""
        for each in self._query.named("_id", "identifier"):
            if not each.negated and all(token.code for token in each.alternatives):
                own = each.name == "_id"
                return [(own_system() if own else t.system, t.code) for t in each.alternatives]
        return []

    async def _identified(
        self, topic_groups: Sequence[TopicGroup], subjects: list[str] | None
    ) -> AsyncIterator[Json]:
        places, requested = set[tuple[datetime, str]](), self._identifiers()
        own = {
            parse_finding_id(value) for system, value in requested if system in (None, own_system())
        }
        for time, hash_ in filter(None, own):
            owners = (
                await people.subjects_hashed(self._sib, hash_) if subjects is None else subjects
            )
            places |= {(time, subject) for subject in owners if subject_hash(subject) == hash_}
        if not self._query.named("_id"):
            identifiers = {
                value if system is None else f"{system}|{value}" for system, value in requested
            }
            for row in await self._sib.query(_RECEIVED, requested=identifiers):
                if (owner := subject_id(row["graph"])) and (subjects is None or owner in subjects):
                    places.add((row["time"], owner))
        found = [
            resource
            for time, subject in places
            async for resource in self._read_period(topic_groups, [subject], (time, time + TICK), 1)
        ]
        for resource in self._sorted(found):
            yield resource

    async def _in_period(
        self,
        topic_groups: Sequence[TopicGroup],
        subjects: list[str] | None,
        limits: Range,
        wanted: int,
    ) -> AsyncIterator[Json]:
        first_start, first_end, until = ALL_TIME[0], ALL_TIME[0], limits[1]
        for each in self._query.named("date"):
            starts, ends, untils = zip(*map(_bounds, each.alternatives), strict=True)
            first_start, first_end = max(first_start, min(starts)), max(first_end, min(ends))
            until = min(until, max(untils))
        first_start = max(first_start, limits[0])
        since = min(max(first_start, first_end), ALL_TIME[1])

        async def begun_before() -> list[Json]:
            found = []
            for longest in {topic_group.longest for topic_group in topic_groups}:
                alike = [
                    topic_group for topic_group in topic_groups if topic_group.longest == longest
                ]
                period = max(first_start, since - longest), min(since, until)
                found += [r async for r in self._read_period(alike, subjects, period, _MAX_PAGE)]
            return self._sorted({resource["id"]: resource for resource in found}.values())

        for resource in () if self._query.descending else await begun_before():
            yield resource
        async for resource in self._read_period(topic_groups, subjects, (since, until), wanted):
            yield resource
        for resource in await begun_before() if self._query.descending else ():
            yield resource

    async def _read_period(
        self,
        topic_groups: Sequence[TopicGroup],
        subjects: list[str] | None,
        period: Range,
        wanted: int,
    ) -> AsyncIterator[Json]:
        since, until = period
        while since < until:
            stretch = await self._sib.timeline(
                record_kinds(),
                {topic for topic_group in topic_groups for topic in topic_group.topics},
                subjects=subjects,
                since=since,
                until=until,
                most=min(wanted, _MAX_PAGE),
                newest_first=self._query.descending,
            )
            self._read += len(stretch.records)
            if self._read > _MAX_READ:
                raise LimitExceeded(
                    f"the search has to read more than {_MAX_READ} records: "
                    "narrow it by patient, code or date"
                )
            self.few_left = stretch.left < _FEW
            for resource in self._sorted(await resources_of(self._sib, stretch.records)):
                yield resource
            if not stretch.left:
                return
            since, until = stretch.since, stretch.until
            wanted = wanted // 3 + 1 if self._read < 2 * wanted else _MAX_PAGE

    def _sorted(self, resources: Iterable[Json]) -> list[Json]:
        return sorted(resources, key=lambda each: each["id"], reverse=self._query.descending)


def _bounds(requested: DateFilter) -> tuple[datetime, datetime, datetime]:
    """Return a match's earliest start, its earliest end, and the upper bound of its start."""
    (start, end), (earliest, latest) = requested.range, ALL_TIME
    return {
        "eq": (start, earliest, end),
        "gt": (earliest, end, latest),
        "ge": (earliest, start, latest),
        "lt": (earliest, earliest, start),
        "le": (earliest, earliest, end),
        "sa": (end, earliest, latest),
        "eb": (earliest, earliest, start),
    }.get(requested.prefix, (earliest, earliest, latest))
