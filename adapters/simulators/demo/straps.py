"""The demo's patients, each with a strap whose bytes go through the real decoder."""

from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np

from adapters.common.clocks import Times
from adapters.devices.zephyr.decoder import Decoder
from adapters.simulators.body import Body, Spell
from adapters.simulators.demo.nurse_visits import earlier_rounds, round_of
from adapters.simulators.demo.patients import PATIENTS, ZONE
from adapters.simulators.zephyr import summary_frames
from ontology import SIB, Assignment, Device, Origin, Record, time_zone
from sib import Chunk, Client, Signal

_BODIES = {
    "a": Body(1, resting_pulse=64, liveliness=0.35),
    "b": Body(2, resting_pulse=74, liveliness=0.12),
    "c": Body(3, resting_pulse=69, liveliness=0.25),
}
_SPELLS = {
    "a": Spell(-60, length_s=240, every_s=600, pulse=125, stairs=True),
    "b": Spell(0, length_s=300, every_s=1200, pulse=129, stairs=False),
}
"""Episodes of fast pulse. Their starts are in seconds after the demo's start."""
_ROUND_EVERY = timedelta(hours=6)
_VITALS_HISTORY_S = 2 * 3600
_ACTIVITY_HISTORY_S = 4 * 86_400


class _Wearer:
    def __init__(self, letter: str, now: datetime) -> None:
        self._body, self._patient = _BODIES[letter], PATIENTS[letter]
        self._strap = Device(id=f"strap-{letter}", kind="zephyr", model="Simulated BioHarness")
        self._decoder = Decoder()
        self._described: set[str] = set()
        self._offset = now.astimezone(time_zone(ZONE)).utcoffset() or timedelta()
        self._next = self._clock(now) - _VITALS_HISTORY_S
        if spell := _SPELLS.get(letter):
            spell = replace(spell, start=self._clock(now) + spell.start)
            self._body = replace(self._body, spell=spell)
        self._round_due = now

    def enrolment(self, now: datetime) -> list[Record | Chunk]:
        """Return the patient's records and earlier activity, built without frames for speed."""
        seconds = np.arange(self._next - _ACTIVITY_HISTORY_S, self._next)
        activity = Signal(
            observed_property=SIB.ActivityLevel,
            times=self._to_utc(seconds.astype("datetime64[s]")),
            values=self._body.vitals(seconds).activity,
            rate_hz=1.0,
        )
        since = now.replace(hour=0, minute=0, second=0, microsecond=0) - timedelta(days=7)
        worn = Assignment(subject=self._patient.id, device=self._strap.iri, start=since)
        earlier = earlier_rounds(self._patient.id, now)
        return [self._patient, self._strap, worn, *self._items([activity]), *earlier]

    def until(self, now: datetime) -> list[Record | Chunk]:
        seconds = np.arange(self._next, self._clock(now))
        self._next += len(seconds)
        self._decoder.feed(summary_frames(self._body, seconds))
        items = self._items(self._decoder.take(self._to_utc, []))
        if now >= self._round_due:
            self._round_due = now + _ROUND_EVERY
            items += round_of(self._patient.id, now)
        return items

    def _items(self, signals: list[Signal]) -> list[Record | Chunk]:
        items = [each for s in signals for each in s.items(self._patient.id, self._strap.iri)]
        new = [item for item in items if isinstance(item, Chunk) or item.iri not in self._described]
        self._described.update(item.iri for item in new if isinstance(item, Record))
        return new

    def _clock(self, now: datetime) -> int:
        return int((now + self._offset).timestamp())

    def _to_utc(self, clock: Times) -> Times:
        return clock - np.timedelta64(self._offset, "us")


async def simulate(client: Client) -> None:
    now = await client.now()
    wearers = [_Wearer(letter, now) for letter in _BODIES]
    for wearer in wearers:
        await client.publish(*wearer.enrolment(now), *wearer.until(now), origin=Origin.IMPORT)
    while True:
        await client.sleep(1)
        now = await client.now()
        await client.publish(*(item for wearer in wearers for item in wearer.until(now)))
