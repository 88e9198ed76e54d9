import pytest

from sib.core.packs.pack import read_pack
from sib.core.packs.pack_set import PackSet
from sib.core.packs.validators import faults_in
from tests.support.manual import ROOT
from tests.support.packs import pack

URINE = 'ex:Urine a sosa:ObservableProperty ; rdfs:label "urine" ; qudt:symbol "mL" ;\n'
IN_ML = URINE + "qudt:hasUnit unit:MilliL ; "
ALARM = 'sib:raises "dry" ; sib:withSeverity "severe"'
RULE = f'ex:Dry a sib:AlarmRule ; {ALARM} ; sib:withMessage "Dry." ;\n'
LOW = f'[ sib:limitName "urine_low" ; sib:below 500 ; {ALARM} ]'


def faults(turtle):
    return faults_in(PackSet([read_pack(turtle)]))


@pytest.mark.parametrize("path", sorted((ROOT / "examples").glob("*.ttl")), ids=lambda p: p.stem)
def test_the_examples_are_valid(path):
    assert faults(path.read_text()) == []


def test_a_unit_that_is_not_known_can_be_declared():
    assert faults(pack(URINE + "qudt:hasUnit ex:Cup . ex:Cup a qudt:Unit .")) == []


@pytest.mark.parametrize(
    ("body", "fault"),
    [
        (URINE + "qudt:hasUnit unit:MiliL .", "the unit unit:MiliL is unknown"),
        (IN_ML + 'qudt:ucumCode "millilitre" .', "the unit 'millilitre' is unknown"),
        (IN_ML + 'qudt:ucumCode "L" .', "is 'mL' in UCUM, and not 'L'"),
        (IN_ML + 'sib:otherUnit "kg" .', "cannot be converted"),
        (IN_ML + 'sib:possibleTo "lots" .', "must be a number"),
        (IN_ML + '<http://www.w3.org/2004/02/skos/core#altLabel> "Pulse" .', "is taken"),
        (IN_ML + 'sib:hasState [ rdfs:label "some" ] .', "rdf:value is missing"),
        (IN_ML + f"sib:limit {LOW.replace('severe', 'grave')} .", "one of minor, moderate"),
        (IN_ML + f"sib:limit {LOW.replace('urine_low', 'spo2_low')} .", "is taken"),
        (IN_ML + f"sib:limit {LOW.replace('sib:below 500 ;', '')} .", "sib:below or sib:above"),
        (IN_ML + f"sib:possibleTo 100 ; sib:limit {LOW} .", "must be from -inf to 100"),
        (
            IN_ML + f'sib:limit {LOW}, [ sib:limitName "high" ; sib:above 9 ; {ALARM} ] .',
            "out of order",
        ),
        (IN_ML + "sib:below 5 .", "belongs on a property's sib:limit"),
        (RULE + 'sib:condition "$this ex:is" .', "sib:condition: "),
        (RULE + 'sib:condition "$this no:such ?x" .', "sib:condition: "),
        (RULE + 'sib:condition "?a ?b ?c FILTER(STRLEN(?a, ?b))" .', "sib:condition: "),
        (RULE + 'sib:condition "GRAPH ?other { ?s ?p ?o }" .', "GRAPH may name only"),
        (RULE + 'sib:condition "} { ?s ?p ?o" .', "closes a brace"),
        (RULE + 'sib:condition "?s ?p ?t FILTER(?t < now())" .', "use sib:holdsFor"),
        (RULE + 'sib:condition "?s ?p ?o" ; sib:holdsFor "10 min" .', "no duration like"),
        (RULE + 'sib:condition "?s ?p ?o" ; sib:absentFor "PT1H" .', "must bind ?time"),
        (RULE + 'sib:condition "?s ?p ?o" ; sib:fromLocalTime "25:00" .', "no time of day"),
    ],
)
def test_a_mistake_is_refused_with_its_line(body, fault):
    (found,) = faults(pack(body))
    assert found.startswith("care, line 3: ")
    assert fault in found
