import asyncio

from adapters.simulators.demo.spot_checks import simulate
from ontology import SIB, Observation
from tests.support.running import at_least


async def test_each_demo_patient_has_a_week_of_spot_checks(broker):
    async with broker.client() as sib:
        simulating = asyncio.create_task(simulate(sib))
        for observed in (SIB.SystolicPressure, SIB.OxygenSaturation, SIB.BodyWeight):
            readings = await at_least(
                8, sib, Observation, subject="demo-b", observed_property=observed
            )
        simulating.cancel()
    assert readings[-1].value - readings[-4].value > 2.5
