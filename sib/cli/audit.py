"""`sib audit`."""

import json
from datetime import UTC
from typing import Annotated

import typer

from sib.base.terminal import print_table, warn
from sib.files.option_parsing import moment
from sib.options import Json, Token, Url

_TIME = "A date or an ISO time; UTC unless it says otherwise."


def audit(
    subject: Annotated[
        str | None, typer.Option(metavar="ID", help="Only what reached this subject.")
    ] = None,
    who: Annotated[
        str | None, typer.Option(metavar="NAME", help="Only this credential's actions.")
    ] = None,
    since: Annotated[str | None, typer.Option(metavar="TIME", help=_TIME)] = None,
    until: Annotated[str | None, typer.Option(metavar="TIME", help=_TIME)] = None,
    last: Annotated[int, typer.Option(min=1, max=100_000, help="At most so many entries.")] = 1000,
    as_json: Json = False,
    url: Url = None,
    token: Token = None,
) -> None:
    """Show who read or changed whose data."""
    from sib.cli.routes import call

    period = {"since": _time("--since", since), "until": _time("--until", until)}
    asked = {"subject": subject, "who": who, "last": str(last), **period}
    given = {name: value for name, value in asked.items() if value}
    entries = call(url, token, "GET", "/api/audit", parameters=given)[::-1]
    if as_json:
        print(json.dumps({"entries": entries}))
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
        warn(f"note: these are the last {last} entries: for more, give --last or --until")


def _time(flag: str, text: str | None) -> str | None:
    if text is None:
        return None
    time = moment(flag, text)
    return (time if time.tzinfo else time.replace(tzinfo=UTC)).isoformat()
