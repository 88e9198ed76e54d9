"""`sib analyze falls`."""

from typing import Any

import numpy as np

from kps.care.common.sensors import accelerometers, has_three_axes, samples, site_of
from kps.care.falls import figures
from kps.care.falls.options import Method, Sites, check_method
from kps.care.falls.science.baselines import SITES
from kps.care.falls.science.confirmation import confirm
from kps.care.falls.science.methods import Sensor, predict, supports_site
from kps.care.falls.science.recovery import detect_recovery
from kps.care.movement.science.gait import extract_features
from kps.common.samples import start_of
from kps.common.timing import SECOND
from kps.dsp.frames import LONGEST_STEP, Floats, Micros, frames_of, lengths
from ontology import SIB
from sib import BadInput, Finding, Recording, Table

_SHORTEST_S = 4
_COLUMNS = {
    "impact_s": "impact (s)",
    "impact_g": "impact (g)",
    "turn_deg": "turn (°)",
    "outcome": "outcome",
    "upright_s": "upright (s)",
    "got_up_s": "walking (s)",
}


def falls(recording: Recording, method: Method = "default", site: Sites = None) -> Finding:
    """Falls predicted before the impact, and falls confirmed after it."""
    sensors = select_sensors(recording, method, site or [])
    origin = start_of(recording)

    def since_start(time: int | None) -> float | None:
        return None if time is None else (time - origin) / SECOND

    predictions = [(time - origin) / SECOND for time in predict(sensors, method)]
    on_trunk = [each for each in sensors if each.site == "trunk"]
    shown, details = (on_trunk or sensors)[0], list[dict[str, Any]]()
    if confirmed := confirm(frames_of(*shown.acceleration)) if on_trunk else []:
        seconds = extract_features(*shown.acceleration)
        for fall in confirmed:
            seen = detect_recovery(seconds, fall.impact, fall.before)
            cells = since_start(fall.impact), fall.peak_g, fall.turn_deg, seen.outcome.value
            times = since_start(seen.upright), since_start(seen.walking)
            details.append(dict(zip(_COLUMNS, (*cells, *times), strict=True)))
    impacts, notes = [each["impact_s"] for each in details], []
    if not all(each.angular_rate for each in sensors):
        notes.append("Without a gyroscope (`gyro x (deg/s)`, y, z), a sensor predicts no falls.")
    heard_s = _covered_s(*shown.acceleration)
    if shown.angular_rate and (lost_s := heard_s - _covered_s(*shown.angular_rate)) > 1:
        notes.append(f"For {lost_s:.0f} s the gyroscope is silent, and no fall can be predicted.")
    if heard_s < _SHORTEST_S:
        notes.append("It is too short to confirm a fall: give 1.2 s before it and 2.8 s after.")
    if not on_trunk:
        notes.append("Only a sensor on the trunk or waist can confirm a fall.")
    return Finding(
        source=recording.source,
        values={
            "predictions_s": predictions,
            "falls_s": impacts,
            "falls": details,
            "parameters": {"method": method, "sites": [each.site for each in sensors]},
        },
        tables=[
            Table("Confirmed falls", [*_COLUMNS.values()], [[*each.values()] for each in details]),
            Table("Predictions", ("time (s)",), [(f"{time:.2f}",) for time in predictions]),
        ],
        figures=lambda: [figures.acceleration(*shown.acceleration, origin, predictions, impacts)],
        notes=notes,
    )


def _covered_s(times: Micros, values: Floats) -> float:
    steps = np.diff(times[np.isfinite(lengths(values))])
    return float(steps[steps <= LONGEST_STEP].sum()) / SECOND


def select_sensors(recording: Recording, method: str, sites: list[str]) -> list[Sensor]:
    """Select the sensors at `sites` by name. A file's only sensor is assumed to be at the site."""
    check_method(method)
    if len(sites) > 2 or not set(sites) <= set(SITES):
        raise BadInput(f"give --site once or twice, with one of {', '.join(SITES)}")
    found = accelerometers(recording)
    placed = [(site_of(each.name), each) for each in found]
    if len(found) == 1 and len(sites) == 1:
        placed = [(sites[0], found[0])]
    rates = {each.name: each for each in recording.find(SIB.AngularRate) if has_three_axes(each)}
    sensors = []
    for site in sites or ["trunk" if len(found) > 1 else placed[0][0]]:
        if not supports_site(method, site):
            raise BadInput(
                f"the {method} method does not serve a sensor on the {site}: the default is for "
                f"the trunk or waist, and baseline1 and baseline2 for {', '.join(SITES)}"
            )
        at = next((at for at, (where, _) in enumerate(placed) if where == site), None)
        if at is None:
            raise BadInput(f"it has no sensor on the {site}: name its columns `{site} acc x (g)`")
        signal = placed.pop(at)[1]
        turning = rates.get(signal.name)
        sensors.append(Sensor(site, samples(signal), samples(turning) if turning else None))
    return sensors
