"""Plans FHIR creates and updates, and commits them as one write."""

from dataclasses import dataclass
from datetime import timedelta
from typing import Any
from urllib.parse import urlencode

from adapters.hospital import codes, patients
from adapters.hospital.fhir import input_models, people
from adapters.hospital.fhir.elements import Json, codes_in, format_identifier, named, span
from adapters.hospital.fhir.findings import grouped, id_of, record_kinds, resource_of
from adapters.hospital.fhir.outcome import FhirError
from adapters.hospital.fhir.received import records_for
from adapters.hospital.fhir.references import References
from adapters.hospital.fhir.search.criteria import TICK, token
from adapters.hospital.fhir.search.operations import read, search
from adapters.hospital.fhir.search.query import Query, parse_query_string
from adapters.hospital.fhir.search.timeline import topic_groups_for
from adapters.hospital.fhir_ids import digest, is_plain, own_system
from ontology import Origin, Patient, Record, Subject, subject_iri
from sib import BadInput, Client, Conflict

WRITABLE = ("Patient", *input_models.FINDINGS)
_MAX_AHEAD = timedelta(days=1)


@dataclass(frozen=True)
class Written:
    status: int
    resource: Json

    @property
    def location(self) -> str:
        return f"{self.resource['resourceType']}/{self.resource['id']}"


class Transaction:
    """Collects creates and updates, and stores all or none of them on `commit`."""

    def __init__(self, sib: Client) -> None:
        self._sib = sib
        self._steps: list[tuple[list[str], list[Record], bool]] = []
        self._planned: dict[str, Json] = {}
        self._patients: dict[str, Patient] = {}
        """The patients that this write creates or has looked up, by reference."""
        self._locations: dict[str, str] = {}
        self._origins: set[Origin] = set()

    async def create(self, type_: str, submitted: object, condition: str | None = None) -> Written:
        resource = _checked(type_, submitted)
        if condition and (match := await self._only_match(type_, condition)):
            return Written(200, match)
        if type_ == "Patient":
            return await self._patient(resource, None, None)
        return await self._finding(resource, None)

    async def update(
        self, type_: str, submitted: object, id_: str | None, condition: str
    ) -> Written:
        resource = _checked(type_, submitted)
        if id_ is None:
            match = await self._only_match(type_, condition)
            if match and resource.get("id", match["id"]) != match["id"]:
                raise BadInput(f"the {type_} that matches has the id {match['id']}: leave id out")
            id_ = match["id"] if match else resource.get("id") if type_ == "Patient" else None
            if not match and id_ and await people.find_patient(self._sib, id_):
                raise Conflict(f"Patient/{id_} exists, and does not match the condition")
        elif resource.get("id") != id_:
            raise BadInput(f"the resource's id must be {id_!r}, as in the address")
        if f"{type_}/{id_}" in self._planned:
            raise BadInput(f"a Bundle may write {type_}/{id_} only once")
        if type_ == "Patient":
            before = await people.find_patient(self._sib, id_) if id_ else None
            return await self._patient(resource, before, id_)
        return await self._finding(resource, await read(self._sib, type_, id_) if id_ else None)

    def register_url(self, full_url: str, written: Written) -> None:
        """Register an entry's `fullUrl`, so that later entries can refer to it."""
        self._locations[full_url] = written.location

    async def commit(self) -> None:
        if not self._steps:
            return
        if len(self._origins) > 1:
            # A write has one origin: past data would raise alarms, or live data would raise none.
            raise FhirError(
                422, "a transaction cannot mix live and past data: send two, or use a batch"
            )
        batch = self._sib.batch(origin=next(iter(self._origins), Origin.LIVE))
        for withdrawn, records, is_new in self._steps:
            batch.withdraw(*withdrawn)
            batch.publish(*records, only_if_new=is_new)
        await batch.commit()

    async def _only_match(self, type_: str, condition: str) -> Json | None:
        query = Query.of(
            type_, [*parse_query_string(condition.removeprefix(f"{type_}?").lstrip("?"))]
        )
        if not query.criteria:
            raise BadInput("a condition must search by something, such as identifier=system|value")
        for criterion in (*query.criteria, *query.of_patient):
            if criterion.name == "identifier" and not all(
                each.code for each in criterion.alternatives
            ):
                raise BadInput("a condition's identifier needs its value, or it matches anyone")
        query.count, query.total = 2, "none"
        found = {each["id"]: each for each in (await search(self._sib, query)).resources}
        for each in self._planned.values():
            if each["resourceType"] == type_ and query.matches(each) and not query.of_patient:
                found[each["id"]] = each
        if len(found) > 1:
            raise FhirError(412, f"more than one {type_} matches {condition}: narrow the condition")
        return next(iter(found.values()), None)

    def _plan(
        self, resource: Json, withdrawn: list[str], records: list[Any], *, new: bool
    ) -> Written:
        written = Written(201 if new else 200, resource)
        self._steps.append((withdrawn, records, new))
        self._planned[written.location] = resource
        return written

    async def _patient(self, resource: Json, before: Patient | None, id_: str | None) -> Written:
        submitted = input_models.Patient.of(resource)
        identifiers = tuple(
            sorted({format_identifier(each.kept()) for each in submitted.identifier})
        )
        new = set(identifiers) - set(before.identifiers if before else ())
        for other in (*await patients.holders(self._sib, new), *self._patients.values()):
            if shared := new & set(other.identifiers):
                raise Conflict(
                    f"the identifier {min(shared)} is already that of "
                    f"{people.patient_reference(other.id)['reference']}: update that patient"
                )
        if before is None and id_ is not None:
            if not is_plain(id_):
                raise BadInput(f"{id_!r} cannot be an id: use up to 64 letters, digits, - and .")
            if await self._sib.get(Subject, subject_iri(id_)):
                raise Conflict(f"{id_!r} is the id of a station: choose another")
        names = sorted(submitted.name, key=lambda name: (name.use != "official", name.use == "old"))
        name = names[0] if names else input_models.Name()
        patient = patients.edited(
            before or Patient(id=id_ or await patients.new_id(self._sib, identifiers)),
            identifiers=identifiers,
            name=name.text,
            family_name=name.family,
            given_name=" ".join(name.given) or None,
            gender=submitted.gender,
            birth_date=submitted.birth_date,
            phone=next((each.value for each in submitted.telecom if each.system == "phone"), None),
        )
        written = self._plan(people.patient_resource(patient), [], [patient], new=before is None)
        self._patients[written.location] = patient
        return written

    async def _finding(self, submitted: Json, before: Json | None) -> Written:
        type_ = submitted["resourceType"]
        resource = {"resourceType": type_, **input_models.FINDINGS[type_].of(submitted).kept()}
        subject = await self._subject(resource.pop("subject", {}))
        if span(resource)[0] > await self._sib.now() + _MAX_AHEAD:
            raise FhirError(422, "its time is more than a day ahead: check the sender's clock")
        own = {"system": own_system(), "value": before and before["id"]}
        identifiers = resource["identifier"] = [
            each for each in resource.get("identifier", ()) if each != own
        ]
        for name in ("derivedFrom", "result"):
            if name in resource:
                resource[name] = [self._resolved(each) for each in resource[name]]
        old = await self._stored(before, subject, resource) if before else []
        key = (type_, identifiers[0], str(span(resource)[0])) if identifiers else (resource,)
        records = records_for(resource, subject, old[0].receipt if old else digest(*key))
        stored = resource_of(next(grouped(records)), References(literal=True))
        if before is None and (duplicate := await self._find_duplicate(stored)):
            if duplicate != stored:
                raise Conflict(
                    f"{type_}/{duplicate['id']} has this identifier or had this content, and now "
                    "differs: correct it with PUT"
                )
            return Written(200, duplicate)
        tags = codes_in({"coding": resource.get("meta", {}).get("tag", ())})
        is_historical = any(
            system == codes.ORIGINS and code != Origin.LIVE for system, code in tags
        )
        self._origins.add(Origin.IMPORT if is_historical else Origin.LIVE)
        gone = sorted({each.iri for each in old} - {each.iri for each in records})
        return self._plan(stored, gone, records, new=before is None)

    async def _find_duplicate(self, resource: Json) -> Json | None:
        """Return the stored resource with the same id or one of the same identifiers."""
        conditions = [{"identifier": token(each)} for each in resource["identifier"][:-1]]
        conditions.append({"_id": resource["id"], "patient": resource["subject"]["reference"]})
        for condition in conditions:
            if duplicate := await self._only_match(resource["resourceType"], urlencode(condition)):
                return duplicate
        return None

    async def _stored(self, before: Json, subject: str, resource: Json) -> list[Any]:
        """Return the records that an update replaces."""
        start = span(before)[0]
        if (before["subject"], start) != (people.patient_reference(subject), span(resource)[0]):
            raise FhirError(
                422,
                "an update cannot change the patient or the time: "
                "set the status to entered-in-error, and create another",
            )
        topics = [
            t
            for topic_group in topic_groups_for(Query(before["resourceType"]))
            for t in topic_group.topics
        ]
        stretch = await self._sib.timeline(
            record_kinds(), topics, subjects=[subject], since=start, until=start + TICK
        )
        for group in grouped(stretch.records):
            if id_of(group[0]) == before["id"] and hasattr(group[0], "receipt"):
                return group
        raise FhirError(422, "only what was created by FHIR can be updated by it")

    async def _subject(self, reference: Json) -> str:
        submitted: str = reference.get("reference", "")
        submitted = self._locations.get(submitted, submitted)
        if not submitted and "identifier" in reference:
            submitted = "Patient?" + urlencode({"identifier": token(reference["identifier"])})
        if submitted.startswith("Patient?"):
            match = await self._only_match("Patient", submitted)
            submitted = f"Patient/{match['id']}" if match else submitted
        unseen = submitted.startswith("Patient/") and submitted not in self._patients
        if unseen and (patient := await people.find_patient(self._sib, submitted.split("/")[1])):
            self._patients[submitted] = patient
        if submitted not in self._patients:
            raise FhirError(
                422, f"the subject {submitted!r} is no patient here: create it, and give Patient/ID"
            )
        patient = self._patients[submitted]
        if "identifier" in reference and patients.conflicting_systems(
            [format_identifier(reference["identifier"])], patient.identifiers
        ):
            raise FhirError(
                422, f"{submitted} has another identifier than the subject's: check both"
            )
        return patient.id

    def _resolved(self, reference: Json) -> Json:
        submitted = reference.get("reference", "")
        if submitted in self._locations:
            return reference | {"reference": self._locations[submitted]}
        return named(submitted) if submitted.startswith("urn:") else reference


def _checked(type_: str, submitted: object) -> Json:
    if type_ not in WRITABLE:
        raise FhirError(405, f"only {', '.join(WRITABLE)} can be written here")
    if not isinstance(submitted, dict) or submitted.get("resourceType") != type_:
        raise BadInput(f"the resource must be a JSON object whose resourceType is {type_}")
    if not isinstance(submitted.get("id", ""), str):
        raise BadInput("the resource's id must be text")
    return submitted
