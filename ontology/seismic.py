"""Seismic channels, and what the seismic processors find.

A channel's code is the name of its stream. It has SEED's form, `NETWORK.STATION.LOCATION.CHANNEL`,
wherever the source allows.
"""

from datetime import datetime
from enum import StrEnum
from typing import Annotated, Any

from ontology.geometry import Point
from ontology.mapping import record
from ontology.records import Derived, Result, SubjectRecord
from ontology.terms import HAZARDS_GRAPH, SIB, Iri

GROUND_MOTION = (SIB.GroundAcceleration, SIB.GroundVelocity, SIB.GroundCounts)
"""The properties of seismic streams."""


@record
class SeismicChannel(SubjectRecord):
    """A channel's sensor, orientation and calibration during one epoch.

    Where epochs overlap, the later start wins.

    Attributes:
        code: The channel's code, which is its stream's name.
        valid_from: The epoch's start, or None if it has always applied.
        valid_until: The epoch's end, or None if it still applies.
        vertical: Whether it is the vertical component. None infers that from the code.
        azimuth: A horizontal channel's direction, in degrees clockwise from north.
        sensor: The model of a channel's sensor.
        measures: `SIB.GroundAcceleration` or `SIB.GroundVelocity`.
        sensitivity: Counts per m/s² or per m/s. A negative one reverses the polarity.
        response: A channel's frequencies_hz, with the gain relative to its sensitivity and the
            phase in radians.
    """

    rdf_types = (SIB.SeismicChannel,)
    key = ("subject", "code", "valid_from")

    code: Annotated[str, SIB.channelCode]
    valid_from: Annotated[datetime | None, SIB.epochStart] = None
    valid_until: Annotated[datetime | None, SIB.epochEnd] = None
    vertical: Annotated[bool | None, SIB.isVertical] = None
    azimuth: Annotated[float | None, SIB.sensorAzimuth] = None
    sensor: Annotated[str | None, SIB.seismicSensor] = None
    measures: Annotated[Iri | None, SIB.sensedMotion] = None
    sensitivity: Annotated[float | None, SIB.countsPerUnit] = None
    response: Annotated[dict[str, Any] | None, SIB.relativeResponse] = None


@record
class Accelerogram(SubjectRecord):
    """A period of a channel that its provider trimmed to one earthquake.

    Attributes:
        code: The channel's code, which is its stream's name.
        start: The period's start.
        end: The first moment after the period.
        processed: True if the provider has filtered a record, which is then not filtered again.
        magnitude: An earthquake's magnitude, as its provider gave it or as estimated from P waves.
        distance_m: From a station to an earthquake's epicentre, in metres.
    """

    rdf_types = (SIB.Accelerogram,)
    key = ("subject", "code", "start")

    code: Annotated[str, SIB.channelCode]
    start: Annotated[datetime, SIB.start]
    end: Annotated[datetime, SIB.end]
    processed: Annotated[bool, SIB.providerProcessed] = False
    magnitude: Annotated[float | None, SIB.magnitude] = None
    distance_m: Annotated[float | None, SIB.epicentralDistance] = None


@record
class Pick(Result):
    """A P wave's onset at `start`. It gets its `end` when the shaking is over.

    Attributes:
        code: The channel's code, which is its stream's name.
        snr: The amplitude just after an onset over that before it, in the best frequency band.
        window_s: The seconds after an onset from which Pd and τc were measured.
        pd: The peak vertical displacement in the P window, in metres.
        tau_c: The characteristic period in the P window, in seconds.
        flags: Remarks on its quality.
    """

    rdf_types = (SIB.Pick, SIB.Result)
    key = ("subject", "processor", "code", "start")

    code: Annotated[str, SIB.channelCode]
    snr: Annotated[float, SIB.onsetSnr]
    window_s: Annotated[float | None, SIB.pWindow] = None
    pd: Annotated[float | None, SIB.pd] = None
    tau_c: Annotated[float | None, SIB.tauC] = None
    flags: Annotated[tuple[str, ...], SIB.flag] = ()


@record
class Earthquake(Derived):
    """An early estimate of an earthquake, from the picks of the stations that agree.

    Attributes:
        start: The earliest onset that was known when it was declared.
        origin_time: When an earthquake began at its source.
        epicentre: The estimated epicentre.
        declared: The time of the last sample that was needed for the stations to agree.
        stations: How many stations' picks fit one source.
        magnitude: The magnitude, estimated from P waves.
    """

    rdf_types = (SIB.Earthquake,)
    key = ("processor", "start")

    start: Annotated[datetime, SIB.start]
    origin_time: Annotated[datetime, SIB.originTime]
    epicentre: Annotated[Point, SIB.epicentre]
    declared: Annotated[datetime, SIB.declaredAt]
    stations: Annotated[int, SIB.agreeingStations]
    magnitude: Annotated[float | None, SIB.magnitude] = None

    @property
    def graph(self) -> Iri:
        """The hazards graph."""
        return HAZARDS_GRAPH


@record
class StrongMotion(Result):
    """One event at one instrument. The peaks are those of its strongest component.

    Attributes:
        end: The first moment after the period.
        instrument: What the channel codes of one sensor's components share.
        onset: When the P wave reached a station.
        pga: Peak ground acceleration, in m/s².
        pgv: Peak ground velocity, in m/s.
        rotd50: The median over rotation angles of the horizontals' pga, pgv, and psa at periods_s,
            in SI.
        flags: Remarks on its quality.
    """

    rdf_types = (SIB.StrongMotion, SIB.Result)
    key = ("subject", "processor", "instrument", "start")

    end: Annotated[datetime, SIB.end]
    instrument: Annotated[str, SIB.instrumentCode]
    onset: Annotated[datetime | None, SIB.pOnset] = None
    pga: Annotated[float, SIB.pga]
    pgv: Annotated[float, SIB.pgv]
    rotd50: Annotated[dict[str, Any] | None, SIB.rotD50] = None
    flags: Annotated[tuple[str, ...], SIB.flag] = ()


@record
class ComponentMotion(Result):
    """The strong-motion parameters of one component of one event.

    Attributes:
        code: The channel's code, which is its stream's name.
        motion: The IRI of the `StrongMotion` that it belongs to.
        pga: Peak ground acceleration, in m/s².
        pgv: Peak ground velocity, in m/s.
        pgd: Peak ground displacement, in metres.
        arias: π / 2g times the integral of squared acceleration, in m/s.
        cav: Cumulative absolute velocity: the integral of absolute acceleration, in m/s.
        d5_75_s: Seconds from 5 % to 75 % of the Arias integral.
        d5_95_s: Seconds from 5 % to 95 % of the Arias integral.
        bracketed_s: Seconds from the first to the last time that acceleration reaches the
            threshold.
        uniform_s: Seconds in all for which acceleration is at or over the threshold.
        housner: The integral of pseudo-velocity over periods of 0.1 to 2.5 s, in metres.
        predominant_hz: The peak of the smoothed Fourier spectrum of acceleration, in Hz.
        psa_0_1: Pseudo-spectral acceleration at a period of 0.1 s, in m/s².
        psa_0_3: Pseudo-spectral acceleration at a period of 0.3 s, in m/s².
        psa_1: Pseudo-spectral acceleration at a period of 1 s, in m/s².
        psa_3: Pseudo-spectral acceleration at a period of 3 s, in m/s².
        spectra: The response spectra: `periods_s`, with `sd`, `sv`, `sa`, `psv` and `psa` in SI.
        flags: Remarks on its quality.
    """

    rdf_types = (SIB.ComponentMotion, SIB.Result)
    key = ("subject", "processor", "code", "start")

    code: Annotated[str, SIB.channelCode]
    motion: Annotated[Iri, SIB.ofMotion]
    pga: Annotated[float, SIB.pga]
    pgv: Annotated[float, SIB.pgv]
    pgd: Annotated[float, SIB.pgd]
    arias: Annotated[float, SIB.ariasIntensity]
    cav: Annotated[float, SIB.cav]
    d5_75_s: Annotated[float, SIB.significantDuration75]
    d5_95_s: Annotated[float, SIB.significantDuration95]
    bracketed_s: Annotated[float, SIB.bracketedDuration]
    uniform_s: Annotated[float, SIB.uniformDuration]
    housner: Annotated[float, SIB.housnerIntensity]
    predominant_hz: Annotated[float, SIB.predominantFrequency]
    psa_0_1: Annotated[float, SIB.psa01]
    psa_0_3: Annotated[float, SIB.psa03]
    psa_1: Annotated[float, SIB.psa10]
    psa_3: Annotated[float, SIB.psa30]
    spectra: Annotated[dict[str, Any], SIB.responseSpectra]
    flags: Annotated[tuple[str, ...], SIB.flag] = ()


@record
class NoiseSpectrum(Result):
    """The power spectral density of one channel over one hour.

    Attributes:
        code: The channel's code, which is its stream's name.
        psd: `periods_s`, with the power in `db` re 1 (m/s²)²/Hz.
        rms: Root mean square acceleration from 0.1 to 20 Hz, or as much of that as was sampled, in
            m/s².
        density_ug: The median amplitude density of acceleration in the band of the noise RMS, in
            µg/√Hz.
    """

    rdf_types = (SIB.NoiseSpectrum, SIB.Result)
    key = ("subject", "processor", "code", "start")

    code: Annotated[str, SIB.channelCode]
    psd: Annotated[dict[str, Any], SIB.noisePsd]
    rms: Annotated[float, SIB.noiseRms]
    density_ug: Annotated[float, SIB.noiseDensity]


@record
class HvRatio(Result):
    """The horizontal-to-vertical spectral ratio of one instrument over one hour.

    Attributes:
        instrument: What the channel codes of one sensor's components share.
        curve: `frequencies_hz`, with the ratio and its bounds at one standard deviation.
        peak_hz: The frequency of the highest peak of the H/V curve, in Hz.
        peak_ratio: The height of the highest peak of the H/V curve.
        flags: Remarks on its quality.
    """

    rdf_types = (SIB.HvRatio, SIB.Result)
    key = ("subject", "processor", "instrument", "start")

    instrument: Annotated[str, SIB.instrumentCode]
    curve: Annotated[dict[str, Any], SIB.hvCurve]
    peak_hz: Annotated[float | None, SIB.hvPeakFrequency] = None
    peak_ratio: Annotated[float | None, SIB.hvPeakRatio] = None
    flags: Annotated[tuple[str, ...], SIB.flag] = ()


@record
class QualificationRequest(SubjectRecord):
    """A request to grade a station's sensor.

    It asks how the sensor, with its noise from `start` to `end`, would have recorded the
    earthquakes of a reference station.

    Attributes:
        reference: The id of the station whose earthquakes a sensor is tried on.
        start: The period's start.
        end: The first moment after the period.
    """

    rdf_types = (SIB.QualificationRequest,)
    key = ("subject", "reference", "start")

    reference: Annotated[str, SIB.referenceStation]
    start: Annotated[datetime, SIB.start]
    end: Annotated[datetime, SIB.end]


class Grade(StrEnum):
    """A sensor's grade: `LOW`, `MEDIUM` or `HIGH`."""

    LOW = "low"
    MEDIUM = "medium"
    HIGH = "high"


@record
class SensorQualification(Result):
    """The answer to a `QualificationRequest`.

    Attributes:
        reference: The id of the station whose earthquakes a sensor is tried on.
        grade: The grade, or None if there was a problem.
        smallest_magnitude: The least magnitude of the earthquakes tried that a sensor would have
            recorded well.
        weakest_pga: The peak acceleration below which a sensor's noise spoils a record, in m/s².
        density_ug: The median amplitude density of acceleration in the band of the noise RMS, in
            µg/√Hz.
        events: For each earthquake: the clear band, the errors, and whether the P wave was still
            picked.
        problem: What prevented a grade.
    """

    rdf_types = (SIB.SensorQualification, SIB.Result)
    key = ("subject", "processor", "reference", "start")

    reference: Annotated[str, SIB.referenceStation]
    grade: Annotated[Grade | None, SIB.sensorGrade] = None
    smallest_magnitude: Annotated[float | None, SIB.smallestUsableMagnitude] = None
    weakest_pga: Annotated[float | None, SIB.weakestUsablePga] = None
    density_ug: Annotated[float | None, SIB.noiseDensity] = None
    events: Annotated[list[Any] | None, SIB.qualificationEvents] = None
    problem: Annotated[str | None, SIB.message] = None
