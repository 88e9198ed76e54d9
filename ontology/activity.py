"""The results of the activity and movement processors."""

from datetime import date, datetime
from enum import StrEnum
from typing import Annotated

from ontology.mapping import record
from ontology.records import Result
from ontology.terms import SIB


class Intensity(StrEnum):
    """The intensity of physical activity: `LOW` or `MEDIUM_HIGH`."""

    LOW = "low"
    MEDIUM_HIGH = "medium-high"


class Activity(StrEnum):
    """What a person is doing. `STILL` is sitting or standing; `WALKING` includes stairs."""

    LYING = "lying"
    STILL = "still"
    WALKING = "walking"
    RUNNING = "running"


@record
class ActivityInterval(Result):
    """A period of one intensity. It ends at a change, a gap or the subject's midnight.

    Attributes:
        end: The first moment after the period.
        intensity: The intensity throughout the period.
    """

    rdf_types = (SIB.ActivityInterval, SIB.Result)

    end: Annotated[datetime, SIB.end]
    intensity: Annotated[Intensity, SIB.intensity]


@record
class DailyActivity(Result):
    """The total activity of one day.

    Attributes:
        day: A calendar day in the subject's time zone.
        active_s: Seconds of medium-high activity.
        monitored_s: Seconds for which the intensity is known.
        index: Active time over monitored time, from 0 to 1.
    """

    rdf_types = (SIB.DailyActivity, SIB.Result)
    key = ("subject", "processor", "day")

    day: Annotated[date, SIB.day]
    active_s: Annotated[float, SIB.activeSeconds]
    monitored_s: Annotated[float, SIB.monitoredSeconds]
    index: Annotated[float, SIB.activityIndex]


@record
class ActivityBout(Result):
    """A period of one activity. It ends at a change, a gap or the subject's midnight.

    Attributes:
        end: The first moment after the period.
        activity: The activity throughout the period.
    """

    rdf_types = (SIB.ActivityBout, SIB.Result)

    end: Annotated[datetime, SIB.end]
    activity: Annotated[Activity, SIB.activity]


@record
class DailyBouts(Result):
    """The time spent in each activity on one day.

    Attributes:
        day: A calendar day in the subject's time zone.
        lying_s: Seconds in bouts whose activity is lying.
        still_s: Seconds in bouts whose activity is still.
        walking_s: Seconds in bouts whose activity is walking.
        running_s: Seconds in bouts whose activity is running.
    """

    rdf_types = (SIB.DailyBouts, SIB.Result)
    key = ("subject", "processor", "day")

    day: Annotated[date, SIB.day]
    lying_s: Annotated[float, SIB.lyingSeconds]
    still_s: Annotated[float, SIB.stillSeconds]
    walking_s: Annotated[float, SIB.walkingSeconds]
    running_s: Annotated[float, SIB.runningSeconds]
