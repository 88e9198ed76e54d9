"""The SPARQL page: examples, and the ontology to look terms up in."""

from fastapi import APIRouter, Request
from fastapi.responses import HTMLResponse

from ontology import PREFIXES
from ontology.documents import compact
from sib.protocols.http.rendering import page_response
from sib.web import Caller

router = APIRouter(include_in_schema=False)
EXAMPLES = {
    "Latest vital signs": """SELECT ?name ?measure ?value ?time {
  ?o a sib:LatestObservation ;
     sosa:hasFeatureOfInterest ?subject ; sosa:observedProperty ?measure ;
     sosa:hasSimpleResult ?value ; sosa:resultTime ?time .
  ?subject rdfs:label ?name
}""",
    "Open alarms": """SELECT ?alarm ?severity ?message ?start {
  ?alarm a sib:Alarm ; sib:severity ?severity ; sib:message ?message ; sib:start ?start
  FILTER NOT EXISTS { ?alarm sib:end [] }
} ORDER BY DESC(?start)""",
    "Daily activity": """SELECT ?patient ?day ?index {
  ?d sib:subject ?patient ; sib:day ?day ; sib:activityIndex ?index
} ORDER BY ?patient ?day""",
    "Who has which device": """SELECT ?subject ?device ?since {
  ?a a sib:Assignment ; sib:subject ?subject ; sib:device ?device ; sib:start ?since
  FILTER NOT EXISTS { ?a sib:end [] }
}""",
    "Results by processor": """SELECT ?processor ?kind (COUNT(*) AS ?results) {
  ?result prov:wasAttributedTo ?processor ; a ?kind
} GROUP BY ?processor ?kind ORDER BY ?processor ?kind""",
}
_KINDS = {
    "owl:Class": "class",
    "sosa:ObservableProperty": "measure",
    "owl:ObjectProperty": "property",
    "owl:DatatypeProperty": "property",
}
_TERMS = """SELECT * { GRAPH <urn:sibilla:graph:ontology> {
    ?term a ?type ; rdfs:label ?label ; rdfs:comment ?comment } } ORDER BY ?term"""


@router.get("/explore")
async def explore(request: Request, sib: Caller) -> HTMLResponse:
    terms = [
        {**row, "term": compact(row["term"]), "kind": kind}
        for row in await sib.query(_TERMS)
        if (kind := _KINDS.get(compact(row["type"])))
    ]
    values = {"examples": EXAMPLES, "terms": terms, "prefixes": PREFIXES}
    return page_response(request, "sib.console/sparql.html", values)
