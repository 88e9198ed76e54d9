"""The chain that a result was derived from."""

import json
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any
from urllib.parse import urlencode

from fastapi import APIRouter, Request
from fastapi.responses import HTMLResponse

from ontology import PROV, QUDT, RDFS, SIB, SOSA, Area, Iri, subject_id
from ontology.documents import compact
from ontology.terms import RDF
from sib.base.findings import Link, cell_text
from sib.base.rdf import named_node
from sib.client.client import Client
from sib.errors import NotFound
from sib.protocols.http.rendering import page_response
from sib.web import Caller

router = APIRouter(include_in_schema=False)
_MOST_STEPS, _MOST_INPUTS = 60, 12
_FACTS = """SELECT ?p ?o ?named ?called { $iri ?p ?o
    LATERAL { OPTIONAL { ?p rdfs:label ?named } }
    LATERAL { OPTIONAL { FILTER(isIRI(?o)) ?o rdfs:label ?called } } } ORDER BY ?p ?o"""
_LEADS_ON = (PROV.wasDerivedFrom, SIB.alarm, SIB.device, SOSA.madeBySensor)
_BROAD = (SIB.Result, SIB.Subject, SOSA.Observation, SOSA.Sensor, PROV.SoftwareAgent)
_NAMES = {
    PROV.wasAttributedTo: "processor",
    PROV.generatedAtTime: "time",
    QUDT.hasUnit: "unit",
    RDFS.comment: "note",
    RDFS.label: "name",
    SOSA.hasFeatureOfInterest: "subject",
    SOSA.hasSimpleResult: "value",
    SOSA.observedProperty: "property",
    SOSA.resultTime: "time",
}


@dataclass
class Step:
    iri: str
    kind: str = ""
    """Empty for what is gone, or not the visitor's to see."""
    facts: list[tuple[str, object]] = field(default_factory=list)
    documents: list[tuple[str, str]] = field(default_factory=list)
    inputs: list["Step"] = field(default_factory=list)
    further: list[str] = field(default_factory=list)
    """Inputs that are only linked to: those shown already, and those past the page's limits."""


@router.get("/provenance")
async def provenance(request: Request, sib: Caller, iri: str) -> HTMLResponse:
    named_node(iri)  # refuses what is no IRI
    root = Step(iri)
    steps, seen = [root], {iri}
    for step in steps:
        for source in await _describe(sib, step):
            if source in seen or len(steps) >= _MOST_STEPS or len(step.inputs) >= _MOST_INPUTS:
                step.further.append(source)
            else:
                seen.add(source)
                step.inputs.append(Step(source))
                steps.append(step.inputs[-1])
    if not root.kind:
        raise NotFound(f"nothing is known of <{iri}>: it may have been withdrawn")
    return page_response(request, "sib.console/provenance.html", {"root": root})


async def _describe(sib: Client, step: Step) -> list[str]:
    """Fills in the step, and gives its inputs."""
    rows = await sib.query(_FACTS, iri=Iri(step.iri))
    kinds = sorted((row for row in rows if row["p"] == RDF.type), key=lambda r: r["o"] in _BROAD)
    if rows:
        step.kind = str(_shown(kinds[0])).removeprefix("sosa:") if kinds else "resource"
    for row in rows:
        name = _NAMES.get(row["p"]) or row.get("named") or compact(row["p"])
        if isinstance(row["o"], dict | list):
            step.documents.append((name, json.dumps(row["o"], indent=2, ensure_ascii=False)))
        elif isinstance(row["o"], Area):
            step.documents.append((name, row["o"].wkt))
        elif row["p"] not in (RDF.type, *_LEADS_ON):
            step.facts.append((name, _shown(row)))
    return list(dict.fromkeys(str(row["o"]) for row in rows if row["p"] in _LEADS_ON))


def _shown(row: dict[str, Any]) -> object:
    value = row["o"]
    if isinstance(value, Iri):
        if subject := subject_id(value):
            return Link(row.get("called") or subject, f"/subject?{urlencode({'id': subject})}")
        return row.get("called") or compact(value)
    return cell_text(value) if isinstance(value, datetime | bool) else getattr(value, "wkt", value)
