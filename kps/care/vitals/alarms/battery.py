"""Raises battery alarms for devices that report a low-battery flag instead of a level."""

from kps.care.vitals.alarms.live import close_case, open_case, open_cases
from kps.care.vitals.alarms.silence import name_of
from kps.care.vitals.alarms.store import limits_of
from kps.care.vitals.science.rules import BATTERY
from kps.common.timing import to_micros
from ontology import Observation, Severity
from sib import Context

_FLAG = "low-battery"


def on_reading(kp: Context, reading: Observation) -> None:
    """Open or close the alarm from a device's newest reading. Older readings are ignored."""
    name, time = name_of(reading.device), min(reading.time, kp.now)
    newest = kp.state.setdefault("batteries", {})
    if time < newest.get(name, time) or name in kp.state.get("returned", ()):
        return
    newest[name] = time
    key = f"{BATTERY} {name}"
    case = dict(open_cases(kp)).get(key)
    if _FLAG not in reading.flags:
        if case and not case["rules"]:
            close_case(kp, key)
    elif case is None and BATTERY not in limits_of(kp)["off"]:
        case = {
            "kind": BATTERY,
            "severity": Severity.MINOR.value,
            "message": f"The device {name} reports that its battery is low.",
            "start": to_micros(time),
            "evidence": {"flag": _FLAG},
            "sources": [reading.iri],
            "device": name,
        }
        open_case(kp, key, case)
