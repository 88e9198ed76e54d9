"""`sib hospital`."""

import json
from datetime import datetime
from enum import StrEnum
from typing import Annotated

import typer

from sib.options import Json, Token, Url, print_table, printable, run_until_stopped, with_client

hospital = typer.Typer(
    help="Take ADT messages, and see the links to hospitals.", no_args_is_help=True
)


class Processing(StrEnum):
    PRODUCTION = "P"
    TRAINING = "T"
    DEBUGGING = "D"


@hospital.command()
def listen(
    host: Annotated[
        str, typer.Option(help="The address to listen at. MLLP has no logins, so guard it.")
    ] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes any free one.")] = 2575,
    name: Annotated[str, typer.Option(help="Its name in the console.")] = "adt",
    authority: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=SYSTEM",
            help="The identifier system of an authority in PID-3; repeatable.",
        ),
    ] = None,
    processing_id: Annotated[
        Processing,
        typer.Option(
            case_sensitive=False, help="The MSH-11 to take: production, training or debugging."
        ),
    ] = Processing.PRODUCTION,
    url: Url = None,
    token: Token = None,
) -> None:
    """Register and update patients from ADT A01, A04 and A08, over MLLP."""
    from adapters.hospital.hl7.listener import Listener
    from adapters.hospital.hl7.messages import require_extra
    from sib import BadInput, Client

    require_extra()
    systems = dict(each.partition("=")[::2] for each in authority or ())
    if not all(known and system and "|" not in system for known, system in systems.items()):
        raise BadInput("write --authority as NAME=SYSTEM, such as HOSP=urn:oid:2.999.1")

    def announce(address: str) -> None:
        print(f"Listening for ADT messages at {address}", flush=True)

    async def serve() -> None:
        async with Client(url, token=token, patience_s=10) as sib:
            await Listener(sib, name, systems, processing_id).serve(host, port, announce)

    run_until_stopped(serve())


@hospital.command()
def check() -> None:
    """Check the file of links that $SIB_HOSPITAL_FILE names. Nothing is sent."""
    from adapters.hospital.push.links import VARIABLE, configured
    from sib import BadInput

    if not (links := configured()):
        raise BadInput(f"there is no link: set ${VARIABLE} to a file with [[link]] tables")
    rows = ((link.name, link.url, ", ".join(link.patients)) for link in links)
    print_table(("name", "url", "patients"), rows)


@hospital.command()
def status(as_json: Json = False, url: Url = None, token: Token = None) -> None:
    """Show each link's state and backlog, and the newest refused messages."""
    from dataclasses import asdict

    from adapters.hospital.overview import overview

    found = with_client(url, token, overview)
    if as_json:
        print(json.dumps(asdict(found), default=datetime.isoformat))
    elif not found.links:
        print("No link is set up: see $SIB_HOSPITAL_FILE, and `sib hospital listen`.")
    else:
        columns = ("name", "protocol", "state", "waiting", "refused", "reason")
        print_table(columns, ([getattr(link, name) for name in columns] for link in found.links))
        for each in found.refused:
            what = f"{each.what} of {each.patient} at {each.time:%Y-%m-%d %H:%M} UTC"
            print(printable(f"{each.link} refused the {what}: {each.reason}"))


@hospital.command()
def resend(
    link: Annotated[str | None, typer.Argument(help="Its name. [default: every link]")] = None,
    url: Url = None,
    token: Token = None,
) -> None:
    """Send the messages that a hospital refused again."""
    from adapters.hospital.push import outbox

    print(f"Queued again: {with_client(url, token, lambda sib: outbox.send_again(sib, link))}")
