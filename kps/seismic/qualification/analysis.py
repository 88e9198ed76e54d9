"""`sib analyze sensor`."""

from kps.seismic.common.figures import Figure, line, log_axis
from kps.seismic.common.instruments import instruments
from kps.seismic.qualification import figures
from kps.seismic.qualification.science import Qualification, Reference, qualify
from sib import Finding, Recording


def sensor(recordings: list[Recording]) -> list[Finding]:
    """Whether a sensor is good enough: its noise is added to recorded earthquakes.

    Give first the sensor's noise, and then a reference instrument's earthquakes.
    """
    candidate, *others = instruments(recordings)
    # Where the noise could not be read, the first earthquake must not stand in for it.
    if not others or candidate.processed:
        problem = "give the sensor's raw noise first, and then the records of some earthquakes"
        return [Finding(source=candidate.sources[0], error=problem)]
    references = [
        Reference(
            each.code or each.sources[0],
            each.traces,
            each.cut.magnitude if each.cut else None,
            each.cut.distance_m if each.cut else None,
        )
        for each in others
    ]
    try:
        found = qualify(candidate.traces, references)
    except ValueError as error:
        return [Finding(source=candidate.sources[0], error=str(error))]
    values = {
        "grade": found.grade.value,
        "smallest_magnitude": found.smallest_magnitude,
        "weakest_usable_pga": found.weakest_pga,
        "density_ug_per_root_hz": found.density_ug,
        "events": [
            {"source": other.sources[0], **event}
            for other, event in zip(others, found.events, strict=True)
        ],
    }
    verdict = found.grade.value, found.smallest_magnitude, found.weakest_pga, found.density_ug
    notes = [
        f"{each.name} has no magnitude: give its event.json, or --option magnitude=M."
        for each in references
        if each.magnitude is None
    ]
    if found.events and all(event["usable"] for event in found.events):
        notes.append("Every earthquake tried was usable, so smaller ones may be too.")
    tables = figures.tables(*verdict, found.events)
    return [candidate.finding(values, tables=tables, figures=lambda: [_figure(found)], notes=notes)]


def _figure(found: Qualification) -> Figure:
    noise, *events = found.spectra
    layout = {
        "title": {"text": "The earthquakes against the sensor's noise"},
        "height": 430,
        "xaxis": log_axis("Frequency (Hz)"),
        "yaxis": {"title": {"text": "dB re 1 (m/s²)²/Hz"}},
    }
    lines = [line(*each, width=1.5) for each in events]
    return {"data": [*lines, line(*noise, color="#1c2733", width=3)], "layout": layout}
