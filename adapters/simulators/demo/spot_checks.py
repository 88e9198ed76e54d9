"""The demo patients' cuffs, scales and oximeters, whose bytes go through the real parsers."""

import random
from datetime import datetime, timedelta

from adapters.devices.aandd import protocol as aandd
from adapters.devices.nonin import protocol as nonin
from adapters.devices.readings import Reading
from adapters.simulators.demo.patients import PATIENTS, ZONE
from adapters.simulators.packets import cuff_packet, oximeter_packet, scale_packet
from ontology import Assignment, Device, Origin, Record, time_zone
from sib import Client

_USUAL = {"a": (124, 78, 64, 68.4, 97), "b": (142, 86, 74, 83.1, 95), "c": (131, 81, 69, 74.6, 96)}
"""Systolic and diastolic pressure, pulse, weight and saturation."""
_GAIN_KG = {"b": {2: 0.7, 1: 1.6, 0: 2.9}}
"""By days ago: one patient is retaining fluid."""
_HISTORY_DAYS = 7
_EVERY_S = 300


class _Home:
    def __init__(self, letter: str) -> None:
        self._letter = letter
        self._subject = PATIENTS[letter].id
        self._chance = random.Random(letter)
        self._cuff, self._scale, self._oximeter = (
            Device(id=f"{what}-{letter}", model=f"Simulated {model}")
            for what, model in (
                ("cuff", "UA-767PBT"),
                ("scale", "UC-321PBT"),
                ("oximeter", "Onyx II 9560"),
            )
        )

    def history(self, now: datetime) -> list[Record]:
        since = now - timedelta(days=_HISTORY_DAYS + 1)
        records: list[Record] = []
        for device in (self._cuff, self._scale, self._oximeter):
            records += [device, Assignment(subject=self._subject, device=device.iri, start=since)]
        for days in range(_HISTORY_DAYS, 0, -1):
            then = now - timedelta(days=days)
            records += self.weighing(then, days) + self.checks(then)
        return records

    def weighing(self, time: datetime, days_ago: int) -> list[Record]:
        gain = _GAIN_KG.get(self._letter, {}).get(days_ago, 0)
        kilograms = _USUAL[self._letter][3] + gain + self._chance.randint(-3, 3) / 20
        clock = time.astimezone(time_zone(ZONE))
        (packet,) = aandd.Parser().feed(scale_packet(self._scale.id, clock, clock, kilograms))
        return [*packet.reading().observations(self._subject, self._scale.iri, time)]

    def checks(self, time: datetime) -> list[Record]:
        systolic, diastolic, pulse, _, saturation = _USUAL[self._letter]
        clock, vary = time.astimezone(time_zone(ZONE)), self._chance.randint
        pressures = systolic + vary(-6, 6), diastolic + vary(-4, 4)
        sent = cuff_packet(self._cuff.id, clock, clock, *pressures, pulse + vary(-3, 3))
        (packet,) = aandd.Parser().feed(sent)
        sent = oximeter_packet(clock, pulse + vary(-3, 3), saturation + vary(0, 2))
        (oximetry,) = nonin.Parser(nonin.SPOT_CHECK).feed(sent)
        assert isinstance(oximetry, Reading)
        return [
            *packet.reading().observations(self._subject, self._cuff.iri, time),
            *oximetry.observations(self._subject, self._oximeter.iri, time),
        ]


async def simulate(client: Client) -> None:
    homes, now = [_Home(letter) for letter in _USUAL], await client.now()
    batch = client.batch(origin=Origin.IMPORT)
    batch.publish(*PATIENTS.values(), only_if_new=True)
    for home in homes:
        batch.publish(*home.history(now))
    await batch.commit()
    await client.publish(*(record for home in homes for record in home.weighing(now, 0)))
    while True:
        now = await client.now()
        await client.publish(*(record for home in homes for record in home.checks(now)))
        await client.sleep(_EVERY_S)
