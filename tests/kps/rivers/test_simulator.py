from datetime import UTC, datetime, timedelta

import pytest

from adapters.simulators.demo.river import simulate
from ontology import Alarm, Origin, Patient, Point
from ontology.rivers import CurveStatus, RatingCurve
from sib import Client
from tests.support.running import at_least


class OneMinute(Client):
    """Lives through the last minute without waiting."""

    left_s = 60

    def __init__(self, server):
        super().__init__(server.url, token=server.token)
        self.end = datetime.now(UTC)

    async def now(self):
        return self.end - timedelta(seconds=self.left_s)

    async def sleep(self, seconds):
        self.left_s -= seconds
        if self.left_s <= 0:
            raise TimeoutError


async def test_the_demos_river_floods_near_a_patient_and_has_a_shift_to_confirm(rivers):
    async with OneMinute(rivers) as sib:
        await sib.publish(Patient(id="demo-b", position=Point(latitude=43.714, longitude=13.218)))
        with pytest.raises(TimeoutError):
            await simulate(sib)
        live = {"subject": "demo-bridge", "origin": Origin.LIVE, "end": None}
        (flood,) = await at_least(1, sib, Alarm, severity="severe", **live)
        await at_least(1, sib, Alarm, subject="demo-b", derived_from=flood.iri)
        drafts = {"subject": "demo-bridge", "status": CurveStatus.DRAFT}
        (draft,) = await at_least(1, sib, RatingCurve, **drafts)
        assert "12 cm lower" in draft.note
