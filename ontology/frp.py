"""The flexion-relaxation test: what the processor finds, and what the clinician records.

The records of one visit share their `subject`. The clinician's have the assessment's `start`.
"""

from datetime import datetime
from enum import StrEnum
from typing import Annotated, Any

from ontology.mapping import Record, record
from ontology.records import Result, SubjectRecord
from ontology.terms import PROV, RDFS, SIB, Iri


class Muscle(StrEnum):
    """A lumbar muscle that the test records. Its value is the channel's label in EMG files."""

    LEFT_LONGISSIMUS = "LSX"
    RIGHT_LONGISSIMUS = "LDX"
    LEFT_MULTIFIDUS = "MSX"
    RIGHT_MULTIFIDUS = "MDX"

    @property
    def label(self) -> str:
        """The muscle's name in words, such as "left longissimus"."""
        return self.name.lower().replace("_", " ")


class Likelihood(StrEnum):
    """How the RMS in full flexion, measured in ten parts, compares with the reference range.

    Attributes:
        GREEN: All ten parts are in the range.
        YELLOW: Their mean is in the range, but not every part.
        RED: Their mean is outside the range.
    """

    GREEN = "green"
    YELLOW = "yellow"
    RED = "red"


class PainGroup(StrEnum):
    """The patient's group: a control, in pain now, or in pain at other times."""

    CONTROL = "control"
    PAIN_NOW = "pain now"
    PAIN_AT_OTHER_TIMES = "pain at other times"


@record
class FrpAssessment(Result):
    """One flexion-relaxation test. Its `FrpEvent`s are written with it, and refer to it.

    Attributes:
        end: The first moment after the period.
        cycles: How many complete cycles of bending a test has.
        events: How many events of a test were judged: cycles times working channels.
        events_present: In how many events the ratio shows relaxation.
        mean_ratio: The mean ratio of a test's events.
        conclusion: A test's outcome in words.
        notes: Remarks on the recording's quality.
    """

    rdf_types = (SIB.FrpAssessment, SIB.Result)

    end: Annotated[datetime, SIB.end]
    cycles: Annotated[int, SIB.frpCycles]
    events: Annotated[int, SIB.frpEvents]
    events_present: Annotated[int, SIB.frpEventsPresent]
    mean_ratio: Annotated[float, SIB.frpMeanRatio]
    conclusion: Annotated[str, SIB.frpConclusion]
    notes: Annotated[tuple[str, ...], SIB.flag] = ()


@record
class FrpEvent(Result):
    """One muscle in one cycle, from the start of full flexion to the end of extension.

    Attributes:
        end: The first moment after the period.
        assessment: The test to which an event belongs.
        muscle: The muscle.
        cycle: The number of a cycle, from 1.
        ratio: Mean rectified EMG in full flexion over that in extension.
        present: Whether the ratio is under the threshold.
        borderline: Whether the ratio is so near the threshold that the plot should decide.
        rms_uv: The RMS in full flexion, in µV: the mean of ten parts of the middle 1.5 s.
        likelihood: How that RMS compares with the reference range.
    """

    rdf_types = (SIB.FrpEvent, SIB.Result)
    key = ("subject", "processor", "start", "muscle")

    end: Annotated[datetime, SIB.end]
    assessment: Annotated[Iri, SIB.frpAssessment]
    muscle: Annotated[Muscle, SIB.frpMuscle]
    cycle: Annotated[int, SIB.frpCycle]
    ratio: Annotated[float, SIB.frpRatio]
    present: Annotated[bool, SIB.frpPresent]
    borderline: Annotated[bool, SIB.frpBorderline]
    rms_uv: Annotated[float | None, SIB.frpRms] = None
    likelihood: Annotated[Likelihood | None, SIB.frpLikelihood] = None


@record
class FrpVisualVerdict(SubjectRecord):
    """A clinician's reading of the plot of one event.

    Attributes:
        start: The `start` of the visit's assessment.
        muscle: The muscle.
        cycle: The number of a cycle, from 1.
        present: Whether the clinician saw relaxation.
        by: The name of the login that filled in a form.
    """

    rdf_types = (SIB.FrpVisualVerdict,)
    key = ("subject", "start", "muscle", "cycle")

    start: Annotated[datetime, SIB.start]
    muscle: Annotated[Muscle, SIB.frpMuscle]
    cycle: Annotated[int, SIB.frpCycle]
    present: Annotated[bool, SIB.frpPresentByEye]
    by: Annotated[str, SIB.frpExaminer]


@record
class BackHistory(SubjectRecord):
    """The history of back pain that was taken at a visit.

    Attributes:
        start: The `start` of the visit's assessment.
        by: The name of the login that filled in a form.
        group: Whether and when the patient has pain.
        work: The patient's work, and what it asks of the back.
        sport: The sport that the patient does.
        trauma: Earlier injuries.
        onset: When and how the pain began.
        course: How the pain has gone since.
        time_of_day: When the pain is worst.
        sites: The places that hurt.
        treatment: What has been tried.
        red_flags: Signs that call for further examination.
        note: A free-text remark.
    """

    rdf_types = (SIB.BackHistory,)
    key = ("subject", "start")

    start: Annotated[datetime, SIB.start]
    by: Annotated[str, SIB.frpExaminer]
    group: Annotated[PainGroup | None, SIB.backPainGroup] = None
    work: Annotated[str | None, SIB.backWork] = None
    sport: Annotated[str | None, SIB.backSport] = None
    trauma: Annotated[str | None, SIB.backTrauma] = None
    onset: Annotated[str | None, SIB.backPainOnset] = None
    course: Annotated[str | None, SIB.backPainCourse] = None
    time_of_day: Annotated[str | None, SIB.backPainTimeOfDay] = None
    sites: Annotated[tuple[str, ...], SIB.backPainSite] = ()
    treatment: Annotated[str | None, SIB.backTreatment] = None
    red_flags: Annotated[tuple[str, ...], SIB.backRedFlag] = ()
    note: Annotated[str | None, RDFS.comment] = None


@record
class BackPainRating(SubjectRecord):
    """The pain at a visit, from 0 to 10 (NRS-11).

    Attributes:
        start: The `start` of the visit's assessment.
        by: The name of the login that filled in a form.
        usual: The patient's usual pain.
        before: The pain before the test.
        after: The pain after the test.
        during: The pain by cycle and phase, as in `{"1": {"flexion": 3}}`.
    """

    rdf_types = (SIB.BackPainRating,)
    key = ("subject", "start")

    start: Annotated[datetime, SIB.start]
    by: Annotated[str, SIB.frpExaminer]
    usual: Annotated[int | None, SIB.backPainUsual] = None
    before: Annotated[int | None, SIB.backPainBefore] = None
    after: Annotated[int | None, SIB.backPainAfter] = None
    during: Annotated[dict[str, Any] | None, SIB.backPainDuring] = None


@record
class BackillScore(SubjectRecord):
    """The Backill disability questionnaire at a visit.

    Attributes:
        start: The `start` of the visit's assessment.
        by: The name of the login that filled in a form.
        total: The total, from 11 to 52. Higher is better.
        answers: The score of each of the eleven items.
    """

    rdf_types = (SIB.BackillScore,)
    key = ("subject", "start")

    start: Annotated[datetime, SIB.start]
    by: Annotated[str, SIB.frpExaminer]
    total: Annotated[int, SIB.backillTotal]
    answers: Annotated[dict[str, Any], SIB.backillAnswers]


@record
class FrpReferenceRange(Record):
    """The clinic's own range of the RMS in full flexion. A space has at most one.

    Attributes:
        low_uv: The lower limit, in µV.
        high_uv: The upper limit, in µV.
    """

    rdf_types = (SIB.FrpReferenceRange,)

    low_uv: Annotated[float, SIB.frpRmsLow]
    high_uv: Annotated[float, SIB.frpRmsHigh]

    def _name(self) -> Iri:
        return SIB["FrpReferenceRange:clinic"]


@record
class FrpReassessment(SubjectRecord):
    """A request to assess a patient's tests again, with the current reference range.

    Attributes:
        time: When it was requested.
    """

    rdf_types = (SIB.FrpReassessment,)
    key = ("subject",)

    time: Annotated[datetime, PROV.generatedAtTime]
