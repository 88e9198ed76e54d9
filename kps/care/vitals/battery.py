"""The battery of a device that gives no level, and only flags its readings when it is low."""

from kps.care.vitals.present import close_case, open_case, open_cases
from kps.care.vitals.rules import BATTERY
from kps.care.vitals.silence import name_of
from kps.care.vitals.space import limits_of
from kps.common.timing import micros_of
from ontology import Observation, Severity
from sib import Context

_FLAG = "low-battery"


def note(kp: Context, reading: Observation) -> None:
    """Only a device's newest reading counts: those from its memory tell of the battery then."""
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
            "start": micros_of(time),
            "evidence": {"flag": _FLAG},
            "sources": [reading.iri],
            "device": name,
        }
        open_case(kp, key, case)
