import pytest

from ontology import Patient
from sib.core.grants import SYSTEM, Grant, Role
from sib.core.reasoning.ledger import PREFIX
from sib.core.writes.draft import Write
from sib.core.writes.records import Put
from sib.errors import BadInput, NotFound, ShapeViolation

ANNA = "urn:sibilla:subject:anna"
PATIENTS = """INSERT DATA { subject:anna a sib:Patient ; sib:id "anna" .
    subject:bob a sib:Patient ; sib:id "bob" }"""


def rule(construct, target="sib:Patient"):
    return f'[] sh:targetClass {target} ; sh:rule [ sh:construct """CONSTRUCT {construct}""" ] .\n'


HEAVY = rule("{ $this a ex:Heavy } WHERE { $this ex:weight ?w FILTER(?w > 100) }")
ALONE = rule("{ $this a ex:Alone } WHERE { FILTER NOT EXISTS { $this ex:carer ?c } }")


async def test_a_conclusion_goes_with_its_last_ground_unless_it_is_stated(space):
    await space.update(PATIENTS + "; INSERT DATA { subject:anna ex:weight 120, 130 }")
    assert (await space.add(HEAVY + "ex:Heavy rdfs:subClassOf ex:AtRisk .")).settled
    await space.update("DELETE DATA { subject:anna ex:weight 120 ; a ex:Heavy }")
    assert space.ask("GRAPH subject:anna { subject:anna a ex:Heavy, ex:AtRisk }")
    await space.update(
        "DELETE DATA { subject:anna a ex:AtRisk }; INSERT DATA { subject:anna a ex:AtRisk }"
    )
    await space.update("DELETE DATA { subject:anna ex:weight 130 }")
    assert not space.ask("?x a ex:Heavy")
    assert space.ask("subject:anna a ex:AtRisk")


async def test_rules_with_negation_and_sums_feed_each_other(space):
    count = rule("""{ $this ex:carers ?n }
        WHERE { { SELECT $this (COUNT(?c) AS ?n) { $this ex:carer ?c } GROUP BY $this } }""")
    await space.add(
        rule("{ $this ex:risk ?r } WHERE { $this a ex:Lonely ; ex:age ?a BIND(?a / 2 AS ?r) }")
        + ALONE
        + count
        + "ex:Alone rdfs:subClassOf ex:Lonely . ex:caresFor owl:inverseOf ex:carer ."
    )
    await space.update(PATIENTS + "; INSERT DATA { subject:anna ex:age 80 }")
    assert space.ask("subject:anna ex:risk 40.0")
    (why,) = await space.packs.explain("subject:anna", "ex:risk", SYSTEM)
    (lonely,) = (each for each in why.grounds if each.concluded)
    assert (lonely.rule, lonely.place) == ("ex:Alone rdfs:subClassOf ex:Lonely", "care, line 6")
    await space.update("INSERT DATA { ex:eve ex:caresFor subject:anna }")
    assert not space.ask("?x ex:risk ?r")
    assert space.ask("subject:anna ex:carers 1 . subject:bob a ex:Alone")

    await space.packs.remove("care", SYSTEM)
    assert not space.ask("{ ?x a ex:Alone } UNION { ?x ex:carer|ex:carers ?y }")
    assert [graph for _, graph, _ in space.broker.stores.state.scan(PREFIX) if graph] == []


async def test_a_shared_fact_reaches_each_subject_and_a_subject_reaches_no_other(space):
    await space.add("""ex:near a owl:TransitiveProperty .
        [] sh:targetClass sib:Patient ; sh:rule [ sh:subject sh:this ; sh:predicate ex:depends ;
            sh:object [ sh:path ( ex:uses ex:maker ) ] ] .""")
    await space.update(
        PATIENTS + "; INSERT DATA { subject:anna ex:uses ex:pump ; ex:near ex:a . "
        "GRAPH subject:bob { ex:a ex:near ex:secret } }"
    )
    assert not space.ask("subject:anna ex:near ex:secret")
    maker = "DATA { GRAPH <urn:sibilla:graph:inventory> { ex:pump ex:maker ex:acme } }"
    await space.update("INSERT " + maker)
    assert space.ask("GRAPH subject:anna { subject:anna ex:depends ex:acme }")
    with pytest.raises(NotFound):
        await space.packs.explain(ANNA, None, Grant("other", Role.READER, frozenset()))
    await space.update("DELETE " + maker)
    assert not space.ask("?x ex:depends ?y")


async def test_a_conclusion_about_a_device_does_not_draw_it_into_a_subjects_graph(space):
    await space.add("ex:uses rdfs:range ex:Aid .")
    await space.update(PATIENTS + "; INSERT DATA { subject:anna ex:uses ex:pump }")
    await space.update('INSERT DATA { ex:pump a sib:Device ; sib:id "pump" }')
    assert space.ask("GRAPH <urn:sibilla:graph:inventory> { ex:pump a sib:Device }")
    assert space.ask("GRAPH subject:anna { ex:pump a ex:Aid }")


async def test_erasure_takes_the_conclusions_and_their_records(space):
    await space.add(ALONE)
    await space.update(PATIENTS)
    await space.broker.erase(ANNA, SYSTEM)
    assert not space.ask("subject:anna ?p ?o")
    assert [key for key, _, _ in space.broker.stores.state.scan(PREFIX) if "anna" in key] == []


async def test_a_subclass_of_a_bundled_class_is_held_to_its_shape(space):
    await space.add("ex:Diabetic rdfs:subClassOf sib:Patient .")
    with pytest.raises(ShapeViolation, match="sib:id is missing"):
        await space.update("INSERT DATA { subject:carl a ex:Diabetic }")


async def test_a_runaway_rule_is_killed_and_suspended_and_the_write_is_kept(space):
    await space.add(
        rule('{ $this ex:odd ?y } WHERE { $this ex:note ?n BIND(REGEX(?n, "(a+)+$") AS ?y) }')
    )
    await space.update(PATIENTS + f'; INSERT DATA {{ subject:anna ex:note "{"a" * 50}!" }}')
    await space.update('INSERT DATA { subject:bob ex:note "a" }')
    assert space.ask("subject:anna ex:note ?n . subject:bob ex:odd true")
    _, _, (finding,) = await space.packs.findings(SYSTEM)
    assert (finding.graph, "care, line 2 is suspended" in finding.message) == (ANNA, True)


async def test_what_cannot_work_is_refused_with_its_place(space):
    for body, said in [
        (rule("{ $this ex:n ?m } WHERE { $this ex:n ?n BIND(?n + 1 AS ?m) }"), "may never end"),
        (rule("{ $this ex:next [] } WHERE {}"), "never ends"),
        (rule("{ $this ex:p ?typo } WHERE { $this ex:q ?v }"), r"lacks a value for \?typo"),
        (rule("{ $this ex:p ?v } WHERE { GRAPH ?g { ?x ex:q ?v } }"), "leave out GRAPH"),
        (rule("{ $this ex:p ?v } WHERE { $this ex:q }"), "SPARQL syntax error"),
        (rule("{ $this ex:p 1 } WHERE { FILTER(ex:f(1)) }"), "cannot be evaluated"),
        ("ex:A owl:disjointWith ex:B .", "owl:disjointWith is not supported"),
        ("ex:A rdfs:subClassOf [ owl:onProperty ex:p ; owl:someValuesFrom ex:B ] .", "use a shape"),
        ("ex:A rdfs:subclassOf ex:B .", "check its spelling"),
        ("ex:S sh:property [ sh:path ex:p ; sh:minCount 1 ] .", "applies to nothing"),
        ("ex:S sh:targetClass ex:A ; sh:property [ sh:mincount 1 ] .", "did you mean sh:minCount"),
        ("ex:S sh:targetClass ex:A ; sh:node ex:Missing .", "ex:Missing is not a known shape"),
        ("ex:S sh:targetClass ex:A ; sh:property [ sh:path ex:p ; sh:minCount 'a' ] .", "minCount"),
    ]:
        with pytest.raises(BadInput, match=f"care, line 2: .*{said}"):
            await space.add(body)


async def test_a_record_that_restates_a_conclusion_keeps_it(space):
    await space.update(PATIENTS + "; INSERT DATA { subject:anna ex:mobile '555' }")
    await space.add("ex:mobile rdfs:subPropertyOf sib:phone .")
    await space.broker.write(Write([Put.of(Patient, [Patient(id="anna", phone="555")])], SYSTEM))
    await space.update("DELETE DATA { subject:anna ex:mobile '555' }")
    assert space.ask("subject:anna sib:phone '555'")
