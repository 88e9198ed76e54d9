"""River gauges, gaugings, rating curves and what is derived from them. Metres and m³/s."""

import hashlib
import json
import math
from datetime import date, datetime
from enum import StrEnum
from itertools import pairwise
from typing import Annotated, Any

from ontology.geometry import Area
from ontology.mapping import record
from ontology.records import Derived, Result, SubjectRecord
from ontology.terms import PROV, RDFS, SIB, Iri

_SEGMENT_KEYS = ("from_stage", "coefficient", "offset", "exponent")


@record
class RiverGauge(SubjectRecord):
    """Makes a station a river gauge, with its thresholds. None means the processor's default.

    Attributes:
        river: The river on which a gauge stands.
        datum_m: The elevation of stage zero above sea level, in metres.
        low_flow_m: The stage below which a river is at low flow, in metres.
        flood_m: The stage from which a river is in flood, in metres.
        attention_m: The stage that raises a moderate alarm, in metres.
        warning_m: The stage that raises a severe alarm, in metres.
        danger_m: The stage that raises an extreme alarm, in metres.
        rise_m_per_h: The rise within an hour that raises an alarm, in metres.
        silence_s: The seconds without a reading after which a gauge is silent.
        radius_m: How far from a gauge its floods threaten people, in metres.
        flood_area: Where its floods threaten people. It takes precedence over `radius_m`.

    Raises:
        ValueError: If the flow stages, or the alarm thresholds, are not in rising order.
    """

    rdf_types = (SIB.RiverGauge,)
    key = ("subject",)

    river: Annotated[str | None, SIB.riverName] = None
    datum_m: Annotated[float | None, SIB.gaugeDatum] = None
    low_flow_m: Annotated[float | None, SIB.lowFlowStage] = None
    flood_m: Annotated[float | None, SIB.floodStage] = None
    attention_m: Annotated[float | None, SIB.attentionStage] = None
    warning_m: Annotated[float | None, SIB.warningStage] = None
    danger_m: Annotated[float | None, SIB.dangerStage] = None
    rise_m_per_h: Annotated[float | None, SIB.riseLimit] = None
    silence_s: Annotated[float | None, SIB.gaugeSilenceLimit] = None
    radius_m: Annotated[float | None, SIB.floodRadius] = None
    flood_area: Annotated[Area | None, SIB.floodArea] = None

    def __post_init__(self) -> None:
        super().__post_init__()
        for names in (("low_flow_m", "flood_m"), ("attention_m", "warning_m", "danger_m")):
            given = [name for name in names if getattr(self, name) is not None]
            for lower, upper in pairwise(given):
                if getattr(self, lower) >= getattr(self, upper):
                    raise ValueError(f"{lower[:-2]} must be a lower stage than {upper[:-2]}")


@record
class StageSensor(SubjectRecord):
    """How a stage sensor is mounted, from `start` until its next mounting.

    Attributes:
        device: The sensor's IRI, or None for any sensor that has no mounting of its own.
        start: When it was mounted.
        height_m: A distance sensor's height over the gauge datum, in metres.
        spare: Whether it is used only when the other sensors give no valid reading.
    """

    rdf_types = (SIB.StageSensor,)
    key = ("subject", "device", "start")

    device: Annotated[Iri | None, SIB.device] = None
    start: Annotated[datetime, SIB.start]
    height_m: Annotated[float | None, SIB.sensorHeight] = None
    spare: Annotated[bool, SIB.spareSensor] = False


@record
class CrossSection(SubjectRecord):
    """The shape of the river bed at a gauge.

    Attributes:
        points: Pairs of the distance across a river and the bed's height over the gauge datum, in
            metres.
    """

    rdf_types = (SIB.CrossSection,)
    key = ("subject",)

    points: Annotated[list[list[float]], SIB.bedProfile]


@record
class Gauging(SubjectRecord):
    """A discharge that was measured at a stage, or computed by a hydraulic model.

    Attributes:
        measured: When a stage or a discharge was measured.
        stage: A gauging's stage in metres, from the staff gauge where that was read.
        discharge: A gauging's discharge, in cubic metres a second.
        sensor_stage: What the sensor showed during a gauging, in metres.
        uncertainty: Half the width of a gauging's 95 % interval, as a share of its discharge.
        instrument: What a gauging was made with.
        modelled: True for a point from a hydraulic model, which nobody measured.
        note: A free-text remark.
    """

    rdf_types = (SIB.Gauging,)
    key = ("subject", "measured", "stage", "discharge")

    measured: Annotated[datetime | None, SIB.gaugedAt] = None
    stage: Annotated[float, SIB.gaugedStage]
    discharge: Annotated[float, SIB.gaugedDischarge]
    sensor_stage: Annotated[float | None, SIB.gaugedSensorStage] = None
    uncertainty: Annotated[float | None, SIB.dischargeUncertainty] = None
    instrument: Annotated[str | None, SIB.gaugingInstrument] = None
    modelled: Annotated[bool, SIB.modelledPoint] = False
    note: Annotated[str | None, RDFS.comment] = None


@record
class GaugingPhoto(SubjectRecord):
    """A photo that was taken during a gauging.

    Attributes:
        gauging: The gauging's IRI.
        file: The file's name, for `Client.attachment`.
    """

    rdf_types = (SIB.GaugingPhoto,)
    key = ("gauging", "file")

    gauging: Annotated[Iri, SIB.gauging]
    file: Annotated[str, SIB.photoFile]


@record
class GaugingExclusion(SubjectRecord):
    """Excludes a gauging from curves and shifts.

    It is a separate record, so that importing the gauging again does not undo it.

    Attributes:
        gauging: The gauging's IRI.
        by: Who excluded it.
    """

    rdf_types = (SIB.GaugingExclusion,)
    key = ("gauging",)

    gauging: Annotated[Iri, SIB.gauging]
    by: Annotated[str | None, SIB.decidedBy] = None


class CurveStatus(StrEnum):
    """A rating curve's status: `DRAFT`, `IN_USE`, or `PUBLISHED` and then immutable."""

    DRAFT = "draft"
    IN_USE = "in use"
    PUBLISHED = "published"


@record
class RatingCurve(Derived, SubjectRecord):
    """Discharge as a function of stage.

    Unless it is a draft, it applies from `valid_from` until the next curve that is not a draft. So
    periods cannot overlap, and a new curve does not change its predecessor.

    Attributes:
        status: Whether it is a draft, in use or published.
        valid_from: The first moment at which a curve holds. A draft only proposes it.
        segments: Power laws, Q = `coefficient`·(h − `offset`)^`exponent`, each from its
            `from_stage` up to the next.
        lowest_m: The stage below which a curve is extrapolated, in metres.
        highest_m: The stage above which a curve is extrapolated, in metres.
        band: Pairs of a stage and the half-width there, in ln Q, of the 95 % interval for a new
            gauging.
        method: Where a curve came from: bayesian, baseline, shifted, equations or table.
        note: A free-text remark.
        confirmed_by: Who confirmed it.
        confirmed: When it was confirmed.

    Raises:
        ValueError: If a segment is invalid or out of order, or a curve that is not a draft has no
            `valid_from`.
    """

    rdf_types = (SIB.RatingCurve,)
    key = ("subject", "valid_from")

    status: Annotated[CurveStatus, SIB.curveStatus] = CurveStatus.DRAFT
    valid_from: Annotated[datetime | None, SIB.curveValidFrom] = None
    segments: Annotated[list[dict[str, float]], SIB.curveSegments]
    lowest_m: Annotated[float, SIB.lowestRatedStage]
    highest_m: Annotated[float, SIB.highestRatedStage]
    band: Annotated[list[list[float]] | None, SIB.curveBand] = None
    method: Annotated[str, SIB.curveMethod]
    note: Annotated[str | None, RDFS.comment] = None
    confirmed_by: Annotated[str | None, SIB.decidedBy] = None
    confirmed: Annotated[datetime | None, PROV.generatedAtTime] = None

    def __post_init__(self) -> None:
        _check_segments(self.segments)
        if self.status != CurveStatus.DRAFT and self.valid_from is None:
            raise ValueError("only a draft may lack the moment from which it is valid")
        super().__post_init__()

    def _name(self) -> Iri:
        if self.status != CurveStatus.DRAFT:
            return super()._name()
        digest = hashlib.sha256(json.dumps(self.segments, sort_keys=True).encode()).hexdigest()
        return Iri(f"{super()._name()}:draft-{digest[:10]}")


def _check_segments(segments: list[dict[str, Any]]) -> None:
    if not segments or any(sorted(each) != sorted(_SEGMENT_KEYS) for each in segments):
        raise ValueError(f"a curve needs segments, each with {', '.join(_SEGMENT_KEYS)}")
    for number, each in enumerate(segments, 1):
        if not all(map(math.isfinite, each.values())):
            raise ValueError(f"segment {number} lacks a number")
        if each["coefficient"] <= 0 or not 0 < each["exponent"] <= 50:
            raise ValueError(f"segment {number} needs C above 0, and an exponent from 0 to 50")
        if each["offset"] > each["from_stage"]:
            raise ValueError(f"segment {number} begins below its own stage of zero flow")
    if any(lower["from_stage"] >= upper["from_stage"] for lower, upper in pairwise(segments)):
        raise ValueError("the segments must be in order of rising stage")


@record
class GaugingCheck(Derived, SubjectRecord):
    """The comparison of a gauging with the curve that was valid at its time.

    Attributes:
        gauging: The gauging's IRI.
        rated: What the curve gives at a gauging's stage, in cubic metres a second.
        deviation: The gauged minus the rated discharge, as a fraction of the rated. None if that is
            zero.
        agrees: Whether a gauging is within the tolerance of its curve, allowing for its own
            uncertainty.
    """

    rdf_types = (SIB.GaugingCheck,)
    key = ("gauging", "processor")

    gauging: Annotated[Iri, SIB.gauging]
    rated: Annotated[float, SIB.ratedDischarge]
    deviation: Annotated[float | None, SIB.ratingDeviation] = None
    agrees: Annotated[bool, SIB.agreesWithCurve]


@record
class StageValidation(SubjectRecord):
    """Who validated a period's stages, and how. The values are a `sib:ValidatedStage` stream.

    Attributes:
        start: The period's start.
        end: The first moment after the period.
        by: Who validated them.
        note: What was done, and why.
    """

    rdf_types = (SIB.StageValidation,)
    key = ("subject", "start", "end")

    start: Annotated[datetime, SIB.start]
    end: Annotated[datetime, SIB.end]
    by: Annotated[str, SIB.decidedBy]
    note: Annotated[str, RDFS.comment]


class Fault(StrEnum):
    """A kind of stage sensor fault: a spike, a flat line or drift."""

    SPIKE = "spike"
    FLAT = "flat line"
    DRIFT = "drift"


@record
class StageFault(Result):
    """A period in which a sensor's readings are suspect.

    Attributes:
        fault: The kind of fault.
        device: The sensor's IRI.
        size_m: How much too high a sensor read, in metres.
    """

    rdf_types = (SIB.StageFault, SIB.Result)
    key = ("subject", "processor", "fault", "device", "start")

    fault: Annotated[Fault, SIB.stageFault]
    device: Annotated[Iri | None, SIB.device] = None
    size_m: Annotated[float | None, SIB.stageError] = None


@record
class DailyFlow(Result):
    """The mean and extremes of one day in the station's time zone.

    Attributes:
        day: A calendar day in the subject's time zone.
        coverage: The share of a day that the readings cover.
        mean_stage: The time-weighted mean stage, in metres.
        mean: The time-weighted mean discharge, in m³/s.
        minimum: A day's minimum, in cubic metres a second.
        minimum_at: When a day first had its minimum.
        maximum: A day's maximum, in cubic metres a second.
        maximum_at: When a day first had its maximum.
        flags: `extrapolated` if any of its discharges is, and `validated` if all its stages are.
    """

    rdf_types = (SIB.DailyFlow, SIB.Result)
    key = ("subject", "processor", "day")

    day: Annotated[date, SIB.day]
    coverage: Annotated[float, SIB.dayCoverage]
    mean_stage: Annotated[float, SIB.meanStage]
    mean: Annotated[float | None, SIB.meanDischarge] = None
    minimum: Annotated[float | None, SIB.leastDischarge] = None
    minimum_at: Annotated[datetime | None, SIB.leastDischargeAt] = None
    maximum: Annotated[float | None, SIB.peakDischarge] = None
    maximum_at: Annotated[datetime | None, SIB.peakDischargeAt] = None
    flags: Annotated[tuple[str, ...], SIB.flag] = ()


class Flow(StrEnum):
    """A river's regime: low flow, ordinary or flood."""

    LOW = "low flow"
    ORDINARY = "ordinary"
    FLOOD = "flood"


@record
class RiverState(Derived, SubjectRecord):
    """A gauge's newest stage, with its flow regime and alert level.

    Attributes:
        measured: When a stage or a discharge was measured.
        stage: The highest of the sensors' newest stages, in metres.
        flow: The flow regime at that stage.
        alert: The highest threshold that a river has passed: attention, warning or danger.
        rise_m: How far the stage is above its lowest of the last hour, in metres.
        silent: True while a gauge that reported live has stopped doing so.
    """

    rdf_types = (SIB.RiverState,)
    key = ("subject", "processor")

    measured: Annotated[datetime, SIB.gaugedAt]
    stage: Annotated[float, SIB.currentStage]
    flow: Annotated[Flow, SIB.flowState]
    alert: Annotated[str | None, SIB.floodAlert] = None
    rise_m: Annotated[float, SIB.hourlyRise]
    silent: Annotated[bool, SIB.gaugeSilent] = False
