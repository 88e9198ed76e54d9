"""`sib analyze frp` and `sib analyze frp-range`."""

from collections.abc import Callable
from dataclasses import asdict
from typing import Annotated, Any

import typer

from kps.biosignals.common.options import validate_options
from kps.biosignals.frp import figures
from kps.biosignals.frp.assessment import Assessment, Event, assess
from kps.biosignals.frp.science.phases import PHASES
from kps.biosignals.frp.science.rules import Rules, estimate_range
from kps.biosignals.frp.trial import Trial, assemble, group
from ontology.frp import Likelihood, Muscle
from sib import BadInput, Finding, Recording, Table


def rules_of(threshold: float, rms_low_uv: float, rms_high_uv: float) -> Rules:
    try:
        return Rules(threshold, rms_low_uv, rms_high_uv)
    except ValueError as error:
        raise BadInput(str(error)) from None


@validate_options
def frp(
    recordings: list[Recording],
    offset_s: Annotated[
        float | None,
        typer.Option(
            min=-3600,
            max=3600,
            help="In place of the taps: the EMG's time less the sensor's, at any one moment.",
        ),
    ] = None,
    threshold: Annotated[
        float, typer.Option(min=0, max=1, help="Under this ratio, relaxation is present.")
    ] = Rules.threshold,
    rms_low_uv: Annotated[
        float, typer.Option(min=0, help="The least RMS of a relaxed muscle.")
    ] = Rules.rms_low_uv,
    rms_high_uv: Annotated[
        float, typer.Option(min=0, help="The greatest RMS of a relaxed muscle.")
    ] = Rules.rms_high_uv,
) -> list[Finding]:
    """The flexion-relaxation test: a ratio and two verdicts for each muscle and cycle.

    Give the EMG file with its x-IMU files, or one CSV that has both the muscles and the bend.
    """
    rules = rules_of(threshold, rms_low_uv, rms_high_uv)
    tests = group(recordings)
    used = {id(each) for files in tests for each in files}
    unused = [
        f"{each.source} was not used: it has no movement, and none of {', '.join(Muscle)}."
        for each in recordings
        if id(each) not in used
    ]
    findings = []
    for files in tests:
        try:
            findings.append(_finding(*_assessed(files, offset_s, rules), unused))
        except BadInput as error:
            if len(tests) == 1:
                raise
            findings.append(Finding(source=files[0].source, error=str(error)))
    return findings


def frp_range(recordings: list[Recording]) -> list[Finding]:
    """The clinic's own RMS range, from its flexion-relaxation tests.

    Give first the test of a person who relaxes fully, and then as many others as there are.
    """
    levels = []
    for files in group(recordings):
        try:
            events = _assessed(files, None, Rules())[1].events
        except BadInput as error:
            raise BadInput(f"{files[0].source}: {error}") from None
        levels.append([event.rms_uv for event in events if event.rms_uv is not None])
    try:
        grown = estimate_range(levels[0], [level for own in levels for level in own])
    except ValueError as error:
        raise BadInput(str(error)) from None
    values = {"rms_low_uv": grown.low_uv, "rms_high_uv": grown.high_uv, **asdict(grown)}
    columns = ("from (µV)", "to (µV)", "mean (µV)", "SD (µV)", "events inside")
    too_wide = "A range that reaches zero is too wide: begin with someone who relaxes fully."
    return [
        Finding(
            source="the clinic",
            values=values,
            tables=[Table("RMS range", columns, [[*values.values()]])],
            notes=[] if grown.low_uv else [too_wide],
        )
    ]


def _assessed(
    files: list[Recording], offset_s: float | None, rules: Rules
) -> tuple[Trial, Assessment]:
    trial = assemble(files, offset_s)
    return trial, assess(trial, rules)


def _finding(trial: Trial, assessment: Assessment, unused: list[str]) -> Finding:
    cycles = [
        {
            "cycle": number,
            "bend_deg": cycle.bend_deg,
            **{f"{phase.replace(' ', '_')}_s": span for phase, span in cycle.phases.items()},
        }
        for number, cycle in enumerate(assessment.cycles, 1)
    ]
    rules = assessment.rules
    low, high = rules.rms_low_uv, rules.rms_high_uv
    return Finding(
        source=trial.source,
        values={
            "events": [_plain(event) for event in assessment.events],
            "cycles": cycles,
            "mean_ratio": assessment.mean_ratio,
            "conclusion": assessment.conclusion,
            "offset_s": trial.offset_s,
            "third_tap_s": trial.third_tap_s,
            "parameters": asdict(rules),
        },
        tables=[
            _grid(
                f"Ratio: relaxation is present under {rules.threshold:g} (? is near it)",
                assessment,
                _ratio,
            ),
            _grid(
                f"Full-flexion RMS: relaxed from {low:g} to {high:g} µV",
                assessment,
                _rms,
            ),
            cycle_table(assessment),
        ],
        figures=lambda: [
            *(figures.muscle_plot(assessment, muscle) for muscle in assessment.filtered),
            figures.activation_plot(assessment),
        ],
        notes=[assessment.conclusion, *assessment.notes, *unused],
    )


def cycle_table(assessment: Assessment) -> Table:
    rows = [
        [
            number,
            round(cycle.bend_deg),
            *(round(end - start, 1) for start, end in [*cycle.phases.values()][1:]),
        ]
        for number, cycle in enumerate(assessment.cycles, 1)
    ]
    return Table("Cycles", ("cycle", "bend (°)", *(f"{phase} (s)" for phase in PHASES[1:])), rows)


def _plain(event: Event) -> dict[str, Any]:
    by_rms = None if event.likelihood is None else event.likelihood is not Likelihood.RED
    return {**asdict(event), "present_by_rms": by_rms}


def _ratio(event: Event) -> str:
    return f"{event.ratio:.2f} {'present' if event.present else 'absent'}{'?' * event.borderline}"


def _rms(event: Event) -> str | None:
    return None if event.rms_uv is None else f"{event.rms_uv:.1f} {event.likelihood}"


def _grid(title: str, assessment: Assessment, cell: Callable[[Event], str | None]) -> Table:
    cells = {(event.muscle, event.cycle): cell(event) for event in assessment.events}
    numbers = range(1, len(assessment.cycles) + 1)
    rows = [[m.value, *(cells.get((m, n)) for n in numbers)] for m in assessment.filtered]
    return Table(title, ("muscle", *(f"cycle {n}" for n in numbers)), rows)
