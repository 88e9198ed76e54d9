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
    named = recipient.names and subject and subject.name
    who = f"{named} ({alarm.subject})" if named else alarm.subject
    title = f"{alarm.severity.upper()}: {alarm.kind}" + (f", {who}" if who else "")
    lines = [alarm.message, f"Since {format_local(alarm.start, subject, _TIME)}."]
    if alarm.end:
        lines.append(f"It ended at {format_local(alarm.end, subject, _TIME)}.")
    if worse:
        lines.append("It has grown worse.")
    if escalated:
        lines.append(f"Nobody has acknowledged it{' since' * worse}.")
    if console:
        lines.append(f"{console.rstrip('/')}/alarms")
    return " ".join(title.split()), "\n".join(lines)
