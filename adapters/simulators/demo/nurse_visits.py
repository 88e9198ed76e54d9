"""What a simulated nurse notes on a visit: the inputs of NEWS2 that the demo's devices lack."""

from datetime import datetime, timedelta
from random import Random

from ontology import SIB, Observation, Record
from ontology.care import Assessment, Consciousness

_DAYS = 7


def round_of(subject: str, time: datetime) -> list[Record]:
    time = time.replace(microsecond=0)
    celsius = round(Random(f"{subject} {time}").uniform(36.3, 36.9), 1)
    seen = Assessment(
        subject=subject,
        time=time,
        consciousness=Consciousness.ALERT,
        on_oxygen=False,
        by="Simulated nurse",
    )
    temperature = Observation(
        subject=subject, observed_property=SIB.BodyTemperature, value=celsius, time=time
    )
    return [seen, temperature]


def earlier_rounds(subject: str, now: datetime) -> list[Record]:
    days = range(_DAYS, 0, -1)
    return [each for day in days for each in round_of(subject, now - timedelta(day))]
