"""Formats the notification of an alarm."""

from kps.common.subjects import format_local
from kps.platform.notifier.recipients import Recipient
from ontology import Alarm, Subject

_TIME = "%Y-%m-%d %H:%M:%S %Z"


def message(
    alarm: Alarm,
    subject: Subject | None,
    recipient: Recipient,
    *,
    worse: bool,
    escalated: bool,
    console: str,
) -> tuple[str, str]:
    """Return the notification's title and body."""
    lines = [alarm.message, f"Since {format_local(alarm.start, subject, _TIME)}."]
    if alarm.end:
        lines.append(f"It ended at {format_local(alarm.end, subject, _TIME)}.")
    if worse:
        lines.append("It has grown worse.")
    if escalated:
        lines.append(f"Nobody has acknowledged it{' since' * worse}.")
    return _title(alarm.severity.upper(), alarm, subject, recipient), _body(lines, console)


def retraction(
    alarm: Alarm, subject: Subject | None, recipient: Recipient, *, others: list[str], console: str
) -> tuple[str, str]:
    """Return the title and body for an alarm entered in error. `others` are the open kinds."""
    since = format_local(alarm.start, subject, _TIME)
    lines = [f"A correction shows that the alarm of {since} should not have been raised."]
    if others:
        lines.append(f"Other alarms are still open: {', '.join(others)}.")
    return _title("ENTERED IN ERROR", alarm, subject, recipient), _body(lines, console)


def _title(heading: str, alarm: Alarm, subject: Subject | None, recipient: Recipient) -> str:
    named = recipient.names and subject and subject.name
    who = f"{named} ({alarm.subject})" if named else alarm.subject
    return " ".join((f"{heading}: {alarm.kind}" + (f", {who}" if who else "")).split())


def _body(lines: list[str], console: str) -> str:
    return "\n".join([*lines, f"{console.rstrip('/')}/alarms"] if console else lines)
