"""A simulated station whose bed a flood has lowered by 15 cm."""

from datetime import UTC, datetime, timedelta

import numpy as np

from kps.rivers.common.curves import record_of
from ontology import SIB, Origin, Stream
from ontology.rivers import CurveStatus, Gauging, RatingCurve
from sib import Chunk
from tests.kps.rivers.truth import ONE
from tests.support.server import eventually

START = datetime(2024, 3, 25, tzinfo=UTC)
PEAK = START + timedelta(hours=100)
HOURS = np.arange(0, 216, 0.5)
SCOUR = 0.15 * (HOURS > 100)
STAGE = (0.9 + HOURS / 1000 + 3.5 * np.exp(-(((HOURS - 100) / 9) ** 2)) - SCOUR).round(3)


def enrol(sib, subject):
    """Gives the draft that follows."""
    stream = Stream(subject=subject, observed_property=SIB.Stage)
    curve = record_of(
        ONE, subject=subject, status=CurveStatus.PUBLISHED, valid_from=START, method="equations"
    )
    gaugings = [
        Gauging(
            subject=subject,
            measured=START + timedelta(hours=HOURS[at]),
            stage=STAGE[at],
            discharge=float(ONE.discharge(STAGE[at] + SCOUR[at])),
            uncertainty=0.05,
        )
        for at in (10, 80, 150, 228, 240, 300, 400)
    ]
    sib.publish(curve, *gaugings, origin=Origin.IMPORT)
    sib.publish(stream, Chunk.regular(stream.iri, START, 1 / 1800, STAGE), origin=Origin.IMPORT)

    def drafted():
        drafts = sib.records(RatingCurve, subject=subject, status=CurveStatus.DRAFT)
        return [each for each in drafts if "falling limb" in each.note]

    (draft,) = eventually(drafted)
    return draft
