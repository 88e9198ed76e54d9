"""`sib limits`."""

import json
from typing import Annotated

import typer

from sib.options import Json, Token, Url, print_table, with_client


def limits(
    subject: Annotated[str, typer.Argument(help="The patient's id.")],
    changes: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[NAME=VALUE]...",
            help="Such as heart_rate_high=110, spo2_low=default or off=news2,weight-gain.",
        ),
    ] = None,
    json_: Json = False,
    url: Url = None,
    token: Token = None,
) -> None:
    """Show a patient's alarm limits, or change them."""
    from kps.care.vitals.limits import fetch, settings, to_json, update
    from ontology.care import Limits
    from sib import BadInput, Client
    from sib.packs import load_packs

    pairs = [each.partition("=") for each in changes or ()]
    if wrong := [name for name, equals, _ in pairs if not equals]:
        raise BadInput(f"{wrong[0]!r} must look like heart_rate_high=110")
    wanted = {name.replace("-", "_"): value for name, _, value in pairs}

    async def settle(sib: Client) -> Limits:
        await load_packs(sib)
        if wanted:
            return await update(sib, subject, wanted, None)
        return (await fetch(sib, subject))[1]

    held = to_json(with_client(url, token, settle))
    if json_:
        print(json.dumps(held))
        return
    rows = [
        (name, f"{held['limits'][name]:g}", each.unit, "own" if name in held["own"] else "default")
        for name, each in settings().items()
    ]
    off = held["limits"]["off"]
    rows.append(("off", ", ".join(off) or "none", "", "own" if off else "default"))
    print_table(("limit", "value", "unit", "whose"), rows)
