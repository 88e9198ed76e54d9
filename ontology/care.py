"""Home care records: alarm limits, assessments, early warning scores and alarm deliveries."""

from datetime import datetime
from enum import StrEnum
from typing import Annotated, Any

from ontology.mapping import record
from ontology.records import Derived, Result, Severity, SubjectRecord
from ontology.terms import HAZARDS_GRAPH, PROV, RDFS, SIB, Iri, subject_iri
from ontology.values import SUBJECT


@record
class Limits(SubjectRecord):
    """The alarm thresholds that a clinician has set for one patient. None means the default.

    Attributes:
        heart_rate_low: Beats a minute below which an alarm is raised.
        heart_rate_high: Beats a minute above which an alarm is raised, except in effort and the
            recovery from it.
        heart_rate_ceiling: Beats a minute above which an alarm is raised whatever the activity.
        breathing_rate_low: Breaths a minute below which an alarm is raised.
        breathing_rate_high: Breaths a minute above which an alarm is raised, except in effort and
            the recovery from it.
        breathing_rate_ceiling: Breaths a minute above which an alarm is raised whatever the
            activity.
        heart_rate_floor: The heart rate, in beats a minute, below which an alarm becomes extreme.
        spo2_floor: The oxygen saturation, in per cent, below which an alarm becomes extreme.
        systolic_floor: The systolic pressure, in mmHg, below which an alarm becomes extreme.
        spo2_low: The oxygen saturation, in per cent, below which an alarm is raised.
        systolic_low: The systolic pressure, in mmHg, below which an alarm is raised.
        systolic_high: The systolic pressure, in mmHg, above which an alarm is raised.
        diastolic_high: The diastolic pressure, in mmHg, above which an alarm is raised.
        temperature_low: The °C below which an alarm is raised.
        temperature_high: The °C above which an alarm is raised.
        weight_gain: The kilograms gained in three days above which an alarm is raised.
        battery_low: The battery level, in per cent, below which an alarm is raised.
        unworn_minutes: The minutes for which a strap may be off the body.
        silent_minutes: The minutes for which a device that streams may send nothing.
        overdue_hours: The hours for which a device that takes spot readings may send nothing.
        spo2_scale: 1, or 2 for hypercapnic respiratory failure with a target of 88-92 %.
        others: The values of all other limits, such as those of a pack, by name.
        off: The kinds of alarm that are not raised for this patient.
        by: Who set the limits.
        time: When they were set.
    """

    rdf_types = (SIB.Limits,)
    key = ("subject",)

    heart_rate_low: Annotated[float | None, SIB.heartRateLow] = None
    heart_rate_high: Annotated[float | None, SIB.heartRateHigh] = None
    heart_rate_ceiling: Annotated[float | None, SIB.heartRateCeiling] = None
    breathing_rate_low: Annotated[float | None, SIB.breathingRateLow] = None
    breathing_rate_high: Annotated[float | None, SIB.breathingRateHigh] = None
    breathing_rate_ceiling: Annotated[float | None, SIB.breathingRateCeiling] = None
    heart_rate_floor: Annotated[float | None, SIB.heartRateFloor] = None
    spo2_floor: Annotated[float | None, SIB.spo2Floor] = None
    systolic_floor: Annotated[float | None, SIB.systolicFloor] = None
    spo2_low: Annotated[float | None, SIB.spo2Low] = None
    systolic_low: Annotated[float | None, SIB.systolicLow] = None
    systolic_high: Annotated[float | None, SIB.systolicHigh] = None
    diastolic_high: Annotated[float | None, SIB.diastolicHigh] = None
    temperature_low: Annotated[float | None, SIB.temperatureLow] = None
    temperature_high: Annotated[float | None, SIB.temperatureHigh] = None
    weight_gain: Annotated[float | None, SIB.weightGainLimit] = None
    battery_low: Annotated[float | None, SIB.batteryLow] = None
    unworn_minutes: Annotated[float | None, SIB.unwornMinutes] = None
    silent_minutes: Annotated[float | None, SIB.silentMinutes] = None
    overdue_hours: Annotated[float | None, SIB.overdueHours] = None
    spo2_scale: Annotated[int | None, SIB.spo2Scale] = None
    off: Annotated[tuple[str, ...], SIB.alarmOff] = ()
    by: Annotated[str | None, SIB.recordedBy] = None
    time: Annotated[datetime | None, PROV.generatedAtTime] = None
    others: Annotated[dict[str, Any] | None, SIB.otherLimits] = None


class Consciousness(StrEnum):
    """A level of consciousness on the ACVPU scale. `CONFUSED` means newly confused."""

    ALERT = "alert"
    CONFUSED = "confused"
    VOICE = "voice"
    PAIN = "pain"
    UNRESPONSIVE = "unresponsive"


@record
class Assessment(SubjectRecord):
    """A bedside assessment: the two inputs of NEWS2 that a person must observe.

    Attributes:
        time: When it was made.
        consciousness: On the ACVPU scale: alert, confused (newly), voice, pain or unresponsive.
        on_oxygen: Whether a patient is given supplemental oxygen.
        by: Who made it.
    """

    rdf_types = (SIB.BedsideAssessment,)
    key = ("subject", "time")

    time: Annotated[datetime, PROV.generatedAtTime]
    consciousness: Annotated[Consciousness, SIB.consciousness]
    on_oxygen: Annotated[bool, SIB.onOxygen]
    by: Annotated[str | None, SIB.recordedBy] = None


@record
class EarlyWarningScore(Result):
    """A NEWS2 score, valid until its points or the freshness of its inputs change.

    Attributes:
        total: The score, or None unless all seven inputs are fresh.
        at_least: The points of the inputs that are fresh.
        response: `low`, `urgent` or `emergency`. None instead of `low` if an input is missing or
            stale.
        inputs: The value, time and points of each input.
        missing: The inputs that were never measured.
        stale: The inputs that were measured too long ago to count.
    """

    rdf_types = (SIB.EarlyWarningScore, SIB.Result)

    total: Annotated[int | None, SIB.news2Total] = None
    at_least: Annotated[int, SIB.news2AtLeast]
    response: Annotated[str | None, SIB.news2Response] = None
    inputs: Annotated[dict[str, Any], SIB.news2Inputs]
    missing: Annotated[tuple[str, ...], SIB.missingInput] = ()
    stale: Annotated[tuple[str, ...], SIB.staleInput] = ()


@record
class LatestReading(SubjectRecord):
    """Points to a patient's newest spot observation of one property.

    Attributes:
        observed_property: The property whose newest spot observation is pointed to.
        reading: The newest spot observation.
        value: Its value. A query that uses this copy is not disturbed by streams' latest values.
        state: The label of that value, if the property has states.
        measured: Its time.
        since: When its state began. A sensor that repeats its state does not move this.
    """

    rdf_types = (SIB.LatestReading,)
    key = ("subject", "observed_property")

    observed_property: Annotated[Iri, SIB.latestOf]
    reading: Annotated[Iri, SIB.latestReading]
    value: Annotated[float | None, SIB.latestValue] = None
    state: Annotated[str | None, SIB.latestState] = None
    measured: Annotated[datetime | None, SIB.latestTime] = None
    since: Annotated[datetime | None, SIB.stateSince] = None


class DeliveryState(StrEnum):
    """The state of a notification. `FAILED` was given up; `CANCELLED` was acknowledged first."""

    SENT = "sent"
    RETRYING = "retrying"
    FAILED = "failed"
    CANCELLED = "cancelled"


@record
class Delivery(Derived):
    """The notification of one recipient about one alarm, at one severity.

    Attributes:
        subject: The alarm's subject.
        alarm: The alarm's IRI.
        recipient: The recipient's name, never their address.
        severity: The alarm's severity when it was sent.
        level: The escalation level: 0 at first, and one more after each unacknowledged wait.
        state: Whether it was sent.
        attempts: How often sending an alarm was tried.
        time: The time of the latest attempt.
        cause: Why the latest attempt failed.
    """

    rdf_types = (SIB.AlarmDelivery,)
    key = ("alarm", "recipient", "severity")

    subject: Annotated[str | None, SIB.subject, SUBJECT]
    alarm: Annotated[Iri, SIB.deliveryOf]
    recipient: Annotated[str, SIB.recipient]
    severity: Annotated[Severity, SIB.deliveredSeverity]
    level: Annotated[int, SIB.escalationLevel]
    state: Annotated[DeliveryState, SIB.alarmDeliveryState]
    attempts: Annotated[int, SIB.alarmDeliveryAttempts]
    time: Annotated[datetime, PROV.generatedAtTime]
    cause: Annotated[str | None, RDFS.comment] = None

    @property
    def graph(self) -> Iri:
        """The alarm's graph."""
        return HAZARDS_GRAPH if self.subject is None else subject_iri(self.subject)
