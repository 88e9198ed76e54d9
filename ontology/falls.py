"""The results of the falls processor."""

from datetime import datetime
from enum import StrEnum
from typing import Annotated

from ontology.mapping import record
from ontology.records import Result
from ontology.terms import SIB, Iri


class Outcome(StrEnum):
    """What followed a fall.

    Attributes:
        DOWN: The person is still down.
        UPRIGHT: The trunk is as it was before the fall, but perhaps sitting on the floor.
        GOT_UP: The person has been seen to walk.
    """

    DOWN = "down"
    UPRIGHT = "upright"
    GOT_UP = "got up"


@record
class FallPrediction(Result):
    """A moment, `start`, at which a fall seemed to be under way. It raises no alarm.

    Attributes:
        stream: The IRI of the stream in which it was seen.
    """

    rdf_types = (SIB.FallPrediction, SIB.Result)
    key = ("stream", "processor", "start")

    stream: Annotated[Iri, SIB.stream]


@record
class Fall(Result):
    """A fall, from the impact at `start` until the person walks again.

    Attributes:
        impact_g: The greatest acceleration over 20 ms, in g.
        turn_deg: The angle between the trunk's direction before a fall and after it, in degrees.
        outcome: What has followed so far.
        upright_at: When the trunk came back to its direction before a fall.
    """

    rdf_types = (SIB.Fall, SIB.Result)

    impact_g: Annotated[float, SIB.fallImpact]
    turn_deg: Annotated[float, SIB.postureChange]
    outcome: Annotated[Outcome, SIB.fallOutcome]
    upright_at: Annotated[datetime | None, SIB.uprightAt] = None
