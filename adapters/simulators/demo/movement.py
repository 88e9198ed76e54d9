"""The demo's waist sensor, whose wearer soon falls and gets up, and its stethoscope."""

from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np

from adapters.formats.sound_profile import Profiler
from adapters.simulators import breath, trunk
from adapters.simulators.demo.patients import PATIENTS
from ontology import SIB, Assignment, Device, Origin, Stream, sound, subject_iri
from sib import Chunk, Client

_IMU_HZ, _SOUND_HZ = 50, 2000
_HISTORY_S, _SOUND_S = 300, 360
_EARLIER = [
    ("walk", 40),
    ("stand", 60),
    ("lie", 100),
    ("stand", 40),
    ("walk", 25),
    ("run", 20),
    ("walk", 15),
]
_FALL = [("walk", 10), ("fall", 35), ("stand", 10), ("walk", 45)]
_SCRIPT = [*_EARLIER, *_FALL, ("stand", 800)]
"""It repeats every 20 minutes."""


@dataclass
class _Loop:
    stream: Stream
    rows: trunk.Floats
    start: datetime
    sent: int = 0

    def until(self, now: datetime) -> Chunk:
        rate_hz = self.stream.rate_hz or 1
        places = np.arange(self.sent, int((now - self.start).total_seconds() * rate_hz))
        first = self.start + timedelta(seconds=self.sent / rate_hz)
        self.sent += len(places)
        return Chunk.regular(self.stream.iri, first, rate_hz, self.rows[places % len(self.rows)])


def _breath_profile() -> trunk.Floats:
    random = np.random.default_rng(0)
    passed = breath.cycles(15, _SOUND_S, _SOUND_HZ, random, spread=0.05)
    audio = breath.stethoscope(breath.flow(passed), _SOUND_HZ, random)
    audio += 0.1 * breath.heart(len(audio), _SOUND_HZ, 69, random)
    rows = Profiler(_SOUND_HZ).feed(audio.astype(np.float32))
    # Cut to whole breaths, so that the loop has no seam.
    begun = np.flatnonzero(np.diff(np.floor(passed[:: _SOUND_HZ // sound.PROFILE_HZ])))
    return rows[begun[0] : begun[-1]]


async def simulate(client: Client) -> None:
    waist = Device(id="waist-b", model="Simulated waist sensor")
    stethoscope = Device(id="stethoscope-c", model="Simulated stethoscope")
    force, turning = trunk.act(_SCRIPT, _IMU_HZ)
    profile, now = _breath_profile(), await client.now()
    start = now.replace(microsecond=0) - timedelta(seconds=_HISTORY_S)
    loops, batch = [], client.batch(origin=Origin.IMPORT)
    for letter, device, observed, rate_hz, channels, rows in (
        ("b", waist, SIB.Acceleration, _IMU_HZ, [*"xyz"], force),
        ("b", waist, SIB.AngularRate, _IMU_HZ, [*"xyz"], turning),
        ("c", stethoscope, SIB.SoundProfile, sound.PROFILE_HZ, sound.CHANNELS, profile),
    ):
        subject = PATIENTS[letter].id
        stream = Stream(
            subject=subject,
            observed_property=observed,
            device=device.iri,
            rate_hz=float(rate_hz),
            channels=channels,
        )
        loops.append(_Loop(stream, rows, start))
        batch.publish(PATIENTS[letter], only_if_new=True)
        batch.publish(device, Assignment(subject=subject, device=device.iri, start=start), stream)
    batch.update("INSERT DATA { $patient sib:fullScaleLevel 85e0 }", patient=subject_iri("demo-c"))
    batch.publish(*(loop.until(now) for loop in loops))
    await batch.commit()
    while True:
        await client.sleep(1)
        now = await client.now()
        await client.publish(*(loop.until(now) for loop in loops))
