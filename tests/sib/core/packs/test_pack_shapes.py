import pytest

from sib.core.grants import SYSTEM, Grant, Role
from sib.errors import ShapeViolation

DOSES = '''ex:Bolus rdfs:subClassOf ex:Dose .
ex:DoseShape sh:targetClass ex:Dose ;
    sh:property [ sh:path ex:units ; sh:minCount 1 ; sh:maxInclusive 100 ] ,
        [ sh:path ex:by ; sh:minCount 1 ; sh:severity sh:Warning ; sh:message "say who gave it" ] .
ex:LimitShape sh:targetClass ex:Dose ; sh:sparql [ sh:message "over the plan's {?most}" ;
    sh:select """SELECT $this ?most { $this ex:units ?u ; ex:plan ?p . ?p ex:most ?most
        FILTER(?u > ?most) }""" ] .'''


def anna(verb, triples):
    return f"{verb} DATA {{ GRAPH subject:anna {{ {triples} }} }}"


async def test_violations_are_refused_and_warnings_are_listed(space):
    await space.add(DOSES)
    with pytest.raises(ShapeViolation, match=r"ex:units: .*100.*the value is 101.*care, line 3"):
        await space.update(anna("INSERT", "ex:d a ex:Bolus ; ex:units 101"))
    await space.update(anna("INSERT", "ex:d a ex:Bolus ; ex:units 10 ; ex:plan ex:p"))
    with pytest.raises(ShapeViolation, match="over the plan's 5"):
        await space.update(anna("INSERT", "ex:p ex:most 5"))
    _, _, (warning,) = await space.packs.findings(SYSTEM)
    assert (warning.severity, warning.message) == ("warning", "ex:by: say who gave it")
    assert await space.packs.findings(Grant("other", Role.READER, frozenset())) == (0, 0, [])
    await space.update(anna("INSERT", "ex:d ex:by ex:eve"))
    assert await space.packs.findings(SYSTEM) == (0, 0, [])


async def test_stored_violations_are_reported_and_block_nothing_once_forced(space):
    await space.update(anna("INSERT", "ex:d a ex:Bolus ; ex:units 500 ; ex:by ex:eve"))
    report = await space.add(DOSES, dry_run=True)
    assert (report.violations, report.added, space.ask("?x a ex:Dose")) == (1, False, False)
    with pytest.raises(ShapeViolation, match="the value is 500"):
        await space.add(DOSES)
    await space.add(DOSES, force=True)
    assert (await space.packs.findings(SYSTEM))[2] == report.findings
    await space.update(anna("INSERT", "ex:d ex:by ex:adam"))
    with pytest.raises(ShapeViolation, match="the value is 600"):
        await space.update(anna("INSERT", "ex:d ex:units 600"))
    await space.add("")
    assert await space.packs.findings(SYSTEM) == (0, 0, [])
