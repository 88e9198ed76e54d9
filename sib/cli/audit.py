"""`sib audit`."""

import json
from datetime import UTC, datetime
from typing import Annotated

import typer

from sib.cli.running import with_client
from sib.cli.terminal import print_table, warn
from sib.options import Token, Url

_TIME = "A date or an ISO time; UTC unless it says otherwise."


def audit(
    subject: Annotated[str | None, typer.Option(help="Only what reached this subject.")] = None,
    who: Annotated[str | None, typer.Option(help="Only this credential's deeds.")] = None,
    since: Annotated[str | None, typer.Option(help=_TIME)] = None,
    until: Annotated[str | None, typer.Option(help=_TIME)] = None,
    last: Annotated[int, typer.Option(min=1, max=100_000, help="At most so many entries.")] = 1000,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    url: Url = None,
    token: Token = None,
) -> None:
    """Show who read or changed whose data."""
    asked = {"subject": subject, "who": who, "since": _time(since), "until": _time(until)}
    params = {name: value for name, value in asked.items() if value} | {"last": str(last)}
    entries = json.loads(
        with_client(
            url, token, lambda sib: sib._connection.request("GET", "/api/audit", params=params)
        )
    )[::-1]
    if as_json:
        print(json.dumps(entries, indent=2))
    else:
        rows = [
            [
                each["first"][:19].replace("T", " "),
                each["last"][11:19],
                each["who"],
                each["action"],
                "(all)" if each["target"] == "*" else each["target"],
                each["times"],
            ]
            for each in entries
        ]
        print_table(("from (UTC)", "to", "who", "did", "whom", "times"), rows)
    if len(entries) == last:
        warn(f"these are the last {last} entries: for more, give --last or --until")


def _time(text: str | None) -> str | None:
    if text is None:
        return None
    try:
        time = datetime.fromisoformat(text)
    except ValueError:
        raise typer.BadParameter(
            f"{text!r} is no time like 2026-03-01 or 2026-03-01T08:00"
        ) from None
    return (time if time.tzinfo else time.replace(tzinfo=UTC)).isoformat()
