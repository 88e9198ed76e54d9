"""Follows each confirmed fall, in the graph and in its alarm, until the person walks again."""

from dataclasses import asdict, replace
from typing import Any

from kps.care.falls.science.confirmation import SAME_FALL_WINDOW, ConfirmedFall
from kps.care.falls.science.recovery import Recovery, detect_recovery
from kps.care.movement.science.gait import SecondFeatures
from kps.common.corrections import delay_notice, delay_s, enter_in_error, may_page
from kps.common.timing import SECOND, to_datetime, to_micros
from ontology import Alarm, Iri, Origin, Severity
from ontology.falls import Fall, Outcome
from sib import Context

Episode = dict[str, Any]
_RESOLVED = "SELECT ?end { $alarm sib:resolvedBy [] ; sib:end ?end }"


async def begin(kp: Context, stream: Iri, fall: ConfirmedFall) -> None:
    """Open an episode and raise its alarm, unless the fall is already known.

    A period may be evaluated twice, and two sensors may detect the same fall.
    """
    if any(
        abs(fall.impact - each["impact"]) <= SAME_FALL_WINDOW for each in kp.state.get("down", ())
    ):
        return
    stored = await _alarms(kp, fall.impact - SAME_FALL_WINDOW, fall.impact + SAME_FALL_WINDOW)
    if any(alarm.end for alarm in stored):
        return
    episode = {
        **asdict(replace(fall, impact=to_micros(stored[0].start)) if stored else fall),
        **asdict(Recovery()),
        "stream": str(stream),
        "origin": ((stored and stored[0].origin) or kp.origin).value,
        "long_lie": False,
        "delayed_s": delay_s(kp, fall.impact) if kp.origin is Origin.LIVE else 0,
    }
    kp.state.setdefault("down", []).append(episode)
    await _publish(kp, episode)


async def update(kp: Context, stream: Iri, seconds: SecondFeatures) -> None:
    """Update the stream's open episodes with signs of recovery or of a long lie."""
    for episode in kp.state["down"]:
        if episode["stream"] == stream and len(seconds.starts):
            was = dict(episode)
            for name, time in asdict(
                detect_recovery(seconds, episode["impact"], episode["before"])
            ).items():
                episode[name] = episode[name] or time
            limit = episode["impact"] + kp.parameters["long_lie_s"] * SECOND
            up = episode["walking"] or int(seconds.starts[-1]) * SECOND
            episode["long_lie"] |= up >= limit
            if episode != was:
                await _publish(kp, episode)
    kp.state["down"] = [each for each in kp.state["down"] if each["walking"] is None]


async def page_for_reattributed(kp: Context) -> None:
    """Page for a fall that a correction moved to this patient, if they are still down."""
    for episode in kp.state.get("down", ()):
        if episode["origin"] != Origin.LIVE and may_page(kp, episode["impact"], episode["impact"]):
            episode |= {"origin": Origin.LIVE.value, "delayed_s": delay_s(kp, episode["impact"])}
            await _publish(kp, episode)


def awaits_long_lie(kp: Context) -> bool:
    return any(not each["long_lie"] for each in kp.state.get("down", ()))


async def retract(kp: Context, fall: Fall) -> None:
    """Withdraw a fall whose samples were removed. Its alarm is kept, as entered in error."""
    impact = to_micros(fall.start)
    for alarm in await _alarms(kp, impact, impact):
        enter_in_error(
            kp,
            replace(
                alarm,
                message="Fall withdrawn: the samples that showed it were removed.",
                evidence={**(alarm.evidence or {}), "withdrawn": True},
                derived_from=fall.derived_from,
            ),
        )
    kp.withdraw(fall.iri)
    kp.state["down"] = [each for each in kp.state.get("down", ()) if each["impact"] != impact]


async def _alarms(kp: Context, first: int, last: int) -> list[Alarm]:
    """Fetch the fall alarms between two times that have not been withdrawn."""
    own = {"subject": kp.subject, "processor": kp.processor, "kind": "fall"}
    found = await kp.records(Alarm, to_datetime(first), to_datetime(last + 1), **own)
    return [alarm for alarm in found if not (alarm.evidence or {}).get("withdrawn")]


async def _publish(kp: Context, episode: Episode) -> None:
    seen = Recovery(episode["upright"], episode["walking"])
    fall = Fall(
        subject=kp.subject,
        start=to_datetime(episode["impact"]),
        end=None if seen.walking is None else to_datetime(seen.walking),
        impact_g=float(episode["peak_g"]),
        turn_deg=float(episode["turn_deg"]),
        outcome=seen.outcome,
        upright_at=None if seen.upright is None else to_datetime(seen.upright),
        derived_from=(Iri(episode["stream"]),),
        provisional=seen.walking is None or None,
    )
    cause = kp.publish(fall).iri
    # An alarm that a person has resolved stays so, also if the patient is then put to bed.
    if any(alarm.end for alarm in await _alarms(kp, episode["impact"], episode["impact"])):
        return
    alarm = _alarm(kp, episode, cause)
    # It also stays resolved if the fall was withdrawn and later restored.
    resolved = await kp.client.query(_RESOLVED, alarm=alarm.iri)
    kp.publish(replace(alarm, end=resolved[0]["end"]) if resolved else alarm)


def _alarm(kp: Context, episode: Episode, cause: Iri) -> Alarm:
    seen = Recovery(episode["upright"], episode["walking"])
    if seen.walking is not None:
        since = f"Got up and walked after {(seen.walking - episode['impact']) / SECOND:.0f} s."
    else:
        late = f" after {kp.parameters['long_lie_s']:g} s" if episode["long_lie"] else ""
        since = f"Has not got up{late}."
        if seen.outcome is Outcome.UPRIGHT:
            since = f"Sat or stood up, but has not walked{late}."
    since += delay_notice(episode.get("delayed_s", 0))
    return Alarm(
        subject=kp.subject,
        processor=kp.processor,
        kind="fall",
        severity=Severity.EXTREME if episode["long_lie"] else Severity.SEVERE,
        message=f"Fall, with an impact of {episode['peak_g']:.1f} g. {since}",
        start=to_datetime(episode["impact"]),
        end=None if seen.walking is None else to_datetime(seen.walking),
        evidence={
            "impact_g": episode["peak_g"],
            "turn_deg": episode["turn_deg"],
            "outcome": seen.outcome.value,
            "long_lie": episode["long_lie"],
        },
        origin=Origin(episode["origin"]),
        derived_from=(cause,),
    )
