"""Decides when a rule may raise its alarm, by the subject's local time of day."""

from datetime import UTC, datetime, time, timedelta, tzinfo


def next_allowed(moment: datetime, start: time | None, end: time | None, zone: tzinfo) -> datetime:
    """Return the first moment, from this one on, within the daily period from `start` to `end`.

    The period may cross midnight. Either bound defaults to midnight.
    """
    local, start = moment.astimezone(zone), start or time()
    now = local.time()
    if end is None or start < end:
        is_within = start <= now and (end is None or now < end)
    else:
        is_within = start <= now or now < end
    if is_within:
        return moment
    # When the clocks go back, today's start may come twice.
    starts = (
        datetime.combine(local.date() + timedelta(days), start.replace(fold=fold), zone)
        for days in (0, 1)
        for fold in (0, 1)
    )
    return next(utc for each in starts if (utc := each.astimezone(UTC)) > moment)
