"""Detects devices that have stopped sending. It uses arrival times, since clocks may be wrong."""

from datetime import datetime, timedelta
from typing import Any
from urllib.parse import quote, unquote

from kps.care.vitals.alarms.live import close_case, open_case, open_cases
from kps.care.vitals.alarms.store import limits_of
from kps.care.vitals.science.readings import GAP
from kps.care.vitals.science.rules import SILENT
from kps.common.corrections import enter_in_error
from kps.common.timers import outage_grace_until
from kps.common.timing import SECOND, to_micros
from ontology import SIB, Alarm, Assignment, Device, Origin, Severity
from ontology.devices import holder
from sib import Context

TIMER = "silence "
_DEVICE_PREFIX = Device(id="").iri
_UNNAMED = "(unnamed)"
_USUAL_STEPS = 3


def name_of(device: str | None) -> str:
    if device and device.startswith(_DEVICE_PREFIX):
        return unquote(device.removeprefix(_DEVICE_PREFIX).replace("!", ":"))
    return device or _UNNAMED


def on_reading(
    kp: Context, device: str | None, source: str, observed: str, value: float, *, streaming: bool
) -> None:
    """Reset a device's silence timer, if the reading shows that it is monitoring.

    A battery level does not count. From a device that streams a pulse, only a pulse counts, or a
    report that it was taken off.
    """
    name = name_of(device)
    if observed == SIB.BatteryLevel or not (device or streaming):
        return
    if name in kp.state.get("returned", ()):
        return
    watch = kp.state.setdefault("watches", {}).setdefault(name, _watch(kp, source))
    watch["clip"] |= observed == SIB.OxygenSaturation
    if observed == SIB.HeartRate:
        watch["pulse"] = watch.get("pulse") or streaming
    elif watch.get("pulse") and not (observed == SIB.Worn and value < 0.5):
        watch["heard_otherwise"] = kp.now
        return
    step_s = (kp.now - watch["heard"]).total_seconds()
    if step_s > GAP / SECOND:
        watch["since"] = kp.now
    if step_s:
        watch["steps_s"] = [*watch["steps_s"], step_s][-2:]
    watch["streams"] |= streaming
    watch |= {"heard": kp.now, "source": source, "deferred": False, "misdated": False}
    close_case(kp, f"{SILENT} {name}")
    _set_timer(kp, name)


def on_quarantined(kp: Context, device: str | None, source: str) -> None:
    """Watch a device that sends quarantined samples.

    They raise no alarm, so it counts as silent.
    """
    if (name := name_of(device)) not in kp.state.get("returned", ()):
        watch = kp.state.setdefault("watches", {}).setdefault(name, _watch(kp, source))
        watch |= {"misdated": True, "streams": True}
        _set_timer(kp, name)


async def retract_unassigned(kp: Context, changed: Assignment) -> None:
    """Enter in error a device's alarms from when, after a correction, it was not assigned here."""
    if not (kp.withdrawn or changed.end) or kp.origin is Origin.REPLAY:
        return
    name, cases = name_of(changed.device), dict(open_cases(kp))
    held = await kp.client.records(Assignment, subject=kp.subject, device=changed.device)
    own = {"subject": kp.subject, "processor": kp.processor, "entered_in_error": None}
    for alarm in await kp.records(Alarm, changed.start, None, **own):
        if alarm.iri.endswith(f":{quote(name, safe='')}") and not holder(held, alarm.start):
            if alarm.end is None and (key := f"{alarm.kind} {name}") in cases:
                close_case(kp, key)
            enter_in_error(kp, alarm)


async def on_assignment(kp: Context, device: str) -> None:
    """Start or stop watching a device, according to its current assignment.

    All assignments are read, since a correction withdraws one and adds another.
    """
    name, watches = name_of(device), kp.state.setdefault("watches", {})
    held = await kp.client.records(Assignment, subject=kp.subject, device=device)
    current = next((each for each in held if each.end is None or each.end > kp.now), None)
    returned = kp.state["returned"] = [n for n in kp.state.get("returned", ()) if n != name]
    if current is None:
        returned.append(name)
        _forget(kp, name)
    elif kp.origin is not Origin.IMPORT or name in watches:
        watch = watches.setdefault(name, _watch(kp, current.iri))
        watch |= {"device": device, "start": current.start, "until": current.end}
        _set_timer(kp, name)


def reschedule_all(kp: Context) -> None:
    """Reset all silence timers, after the limits changed."""
    for name in kp.state.get("watches", ()):
        _set_timer(kp, name)


async def check(kp: Context, timer: str) -> None:
    name = timer.removeprefix(TIMER)
    watch, key = kp.state["watches"][name], f"{SILENT} {name}"
    if watch["until"] and watch["until"] <= kp.now:
        await on_assignment(kp, watch["device"])
        return
    if watch["until"]:
        kp.set_timer(timer, watch["until"])
    wanted = kp.state.get("patient") and SILENT not in limits_of(kp)["off"]
    if not wanted or key in dict(open_cases(kp)):
        return
    if not watch.get("deferred") and (due := await outage_grace_until(kp, _allowed_s(kp, watch))):
        watch["deferred"] = True
        kp.set_timer(timer, min(due, watch["until"] or due))
    else:
        open_case(kp, key, _case(kp, name, watch))


def _case(kp: Context, name: str, watch: dict[str, Any]) -> dict[str, Any]:
    silent_s = (kp.now - watch["heard"]).total_seconds()
    lasted = f"{silent_s / 3600:.0f} h" if silent_s >= 7200 else f"{silent_s / 60:.3g} min"
    otherwise_s = (watch.get("heard_otherwise", watch["heard"]) - watch["heard"]).total_seconds()
    pulseless = otherwise_s > silent_s / 2
    lacking, yet = ("no pulse", ", though it is connected") if pulseless else ("nothing", "")
    if watch.get("misdated"):
        lacking, yet = "only readings dated in the future", ": set its clock"
    return {
        "kind": SILENT,
        "severity": (Severity.MODERATE if _is_streaming(kp, watch) else Severity.MINOR).value,
        "message": f"The device {name} has sent {lacking} for {lasted}{yet}.",
        "start": to_micros(kp.now),
        "evidence": {"silent_since": watch["heard"].isoformat()},
        "sources": [watch["source"]],
        "device": name,
    }


def _watch(kp: Context, source: str) -> dict[str, Any]:
    times: dict[str, datetime | None] = {"heard": kp.now, "since": kp.now, "until": None}
    return {**times, "source": source, "steps_s": [], "streams": False, "clip": False}


def _is_streaming(kp: Context, watch: dict[str, Any]) -> bool:
    """Return whether the device streams. An oximeter clipped on only briefly does not."""
    run_s = (watch["heard"] - watch["since"]).total_seconds()
    return watch["streams"] and (not watch["clip"] or run_s >= 60 * limits_of(kp)["silent_minutes"])


def _allowed_s(kp: Context, watch: dict[str, Any]) -> float:
    limits = limits_of(kp)
    allowed_s: float = 3600 * limits["overdue_hours"]
    if _is_streaming(kp, watch):
        usual_s = min(watch["steps_s"]) if len(watch["steps_s"]) > 1 else 0
        allowed_s = max(60 * limits["silent_minutes"], min(_USUAL_STEPS * usual_s, allowed_s))
    return allowed_s


def _set_timer(kp: Context, name: str) -> None:
    watch = kp.state["watches"][name]
    allowed = timedelta(seconds=_allowed_s(kp, watch))
    due = max(watch["heard"], watch.get("start", watch["heard"])) + allowed
    kp.set_timer(TIMER + name, min(due, watch["until"] or due))


def _forget(kp: Context, name: str) -> None:
    kp.state["watches"].pop(name, None)
    kp.cancel_timer(TIMER + name)
    for key, case in open_cases(kp):
        if case.get("device") == name:
            close_case(kp, key, "the device was taken back")
