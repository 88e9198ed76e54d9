"""The kind, message and evidence of each river alarm."""

from typing import Any

from kps.rivers.flood.science import JUMP, RISE, FloodMonitor
from ontology import Severity
from ontology.rivers import RiverGauge

SILENT, NO_HEIGHT = "silent", "no-height"
_SEVERITIES = {
    "attention": Severity.MODERATE,
    "warning": Severity.SEVERE,
    "danger": Severity.EXTREME,
}

_KINDS = {
    RISE: "river-rising-fast",
    JUMP: "gauge-jump",
    SILENT: "gauge-silent",
    NO_HEIGHT: "gauge-without-height",
}


def thresholds_of(gauge: RiverGauge) -> dict[str, float]:
    """Return a gauge's alarm thresholds. With none, its flood stage is the warning threshold."""
    stages = zip(_SEVERITIES, (gauge.attention_m, gauge.warning_m, gauge.danger_m), strict=True)
    given = {name: stage for name, stage in stages if stage is not None}
    return given if given or gauge.flood_m is None else {"warning": gauge.flood_m}


def kind_of(name: str) -> str:
    """Return the kind of alarm for a threshold's name, or for another warning."""
    return _KINDS.get(name, f"flood-{name}")


def alarm_fields(name: str, station: str, monitor: FloodMonitor) -> dict[str, Any]:
    """Return an alarm's fields. `hazard` says whether it threatens people nearby."""
    limits = monitor.limits
    evidence: dict[str, Any] = {"stage_m": monitor.stage} if monitor.sensors else {}
    if name in _SEVERITIES:
        evidence["threshold_m"] = limits.thresholds[name]
        said = f"the river is at {monitor.stage:.2f} m, over the {name} threshold of "
        said += f"{limits.thresholds[name]:.2f} m"
    elif name == RISE:
        evidence["rise_m"] = round(monitor.rise, 3)
        evidence["limit_m"] = limits.rise_m_per_h
        said = f"the river has risen {monitor.rise:.2f} m within an hour, to {monitor.stage:.2f} m"
    elif name == JUMP:
        evidence["reading_m"] = monitor.leap
        said = f"one reading leapt from {monitor.stage:.2f} m to {monitor.leap:.2f} m; "
        said += "it is a flash flood or a fault, and the next reading will tell"
    elif name == SILENT:
        evidence["silence_s"] = limits.silence_s
        said = f"the gauge has sent no stage for {limits.silence_s / 60:.4g} minutes"
    else:
        said = "a sensor sends its distance to the water, but its height is not set, so it can "
        said += "warn of no flood; set it with `sib river sensor`"
    return {
        "kind": kind_of(name),
        "severity": _SEVERITIES.get(name, Severity.MODERATE).value,
        "message": f"{station}: {said}.",
        "evidence": evidence,
        "hazard": name in _SEVERITIES or name == RISE,
    }
