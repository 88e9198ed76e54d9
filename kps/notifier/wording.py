"""What a message says."""

from datetime import datetime

from kps.notifier.recipients import Recipient
from ontology import Alarm, Subject, time_zone


def message(
    alarm: Alarm,
    subject: Subject | None,
    recipient: Recipient,
    *,
    worse: bool,
    escalated: bool,
    console: str,
) -> tuple[str, str]:
    """Its title and its body."""
    zone = time_zone((subject and subject.time_zone) or "UTC")

    def local(time: datetime) -> str:
        return f"{time.astimezone(zone):%Y-%m-%d %H:%M:%S %Z}"

    named = recipient.names and subject and subject.name
    who = f"{named} ({alarm.subject})" if named else alarm.subject
    title = f"{alarm.severity.upper()}: {alarm.kind}" + (f", {who}" if who else "")
    lines = [alarm.message, f"Since {local(alarm.start)}."]
    if alarm.end:
        lines.append(f"It ended at {local(alarm.end)}.")
    if worse:
        lines.append("It has grown worse.")
    if escalated:
        lines.append(f"Nobody has acknowledged it{' since' * worse}.")
    if console:
        lines.append(f"{console.rstrip('/')}/alarms")
    return " ".join(title.split()), "\n".join(lines)
