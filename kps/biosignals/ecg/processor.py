"""Writes the beats and their variability for every five minutes of ECG or R-R intervals."""

from typing import Any

from kps.biosignals.common.period_processor import biosignal_processor
from kps.biosignals.ecg.analysis import ecg
from ontology import SIB
from ontology.biosignals import HeartRateVariability
from sib import Finding


def _rows(finding: Finding) -> list[dict[str, Any]]:
    found = finding.values
    beats_s = (found["beats_s"] - found["start_s"]).round(4).tolist()
    return [{**found, **found["hrv"], **found.get("quality", {}), "beats_s": beats_s}]


processor = biosignal_processor(
    ecg, HeartRateVariability, (SIB.Ecg, SIB.RrInterval), period_s=300, rows=_rows
)
