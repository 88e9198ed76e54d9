"""`sib token`."""

import json
import sys
from enum import StrEnum
from typing import Annotated
from urllib.parse import quote

import typer

from sib.base.terminal import print_table, printable, warn
from sib.cli.graphs import graph_iri
from sib.errors import BadInput
from sib.options import Json, Token, Url

token = typer.Typer(help="Create, list and revoke tokens and logins.", no_args_is_help=True)
Name = Annotated[str, typer.Argument(help="Of the person, device or program.")]


class RoleName(StrEnum):
    """The core's `Role`, which is too slow to import for `sib --help`."""

    ADMIN = "admin"
    CLINICIAN = "clinician"
    DEVICE = "device"
    PROCESSOR = "processor"
    READER = "reader"


@token.command()
def create(
    name: Name,
    role: Annotated[RoleName, typer.Option(help="What it may do.")],
    subject: Annotated[
        list[str] | None,
        typer.Option(metavar="ID", help="A patient or station that it reaches; repeatable."),
    ] = None,
    all_subjects: Annotated[
        bool, typer.Option("--all-subjects", help="Every subject and graph, also future ones.")
    ] = False,
    graph: Annotated[
        list[str] | None,
        typer.Option(metavar="IRI", help="Another graph's IRI, or `default`; repeatable."),
    ] = None,
    login: Annotated[
        bool,
        typer.Option("--login", help="A console login. Its password is asked for, or piped in."),
    ] = False,
    replace: Annotated[
        bool, typer.Option("--replace", help="Revoke the credential that has this name.")
    ] = False,
    url: Url = None,
    token: Token = None,
) -> None:
    """Make a token and print it, this once; or make a console login."""
    from sib.cli.routes import call

    if not (subject or graph or all_subjects or role is RoleName.ADMIN):
        raise BadInput("say whom it may reach, with --subject ID or --all-subjects")
    wanted = {
        "name": name,
        "role": role.value,
        "subjects": subject or [],
        "graphs": [graph_iri(each) for each in graph or ()],
        "all_subjects": all_subjects,
        "password": _password() if login else None,
        "replace": replace,
    }
    created = call(url, token, "POST", "/api/tokens", sent=wanted)
    if unknown := created.get("not_enrolled"):
        warn(f"note: not enrolled yet, so check the spelling: {', '.join(unknown[:20])}")
    if login:
        print(printable(f"{name} can now log in to the console."))
    else:
        print(created["token"])


@token.command("list")
def list_all(as_json: Json = False, url: Url = None, token: Token = None) -> None:
    """Show each credential's role and subjects."""
    from sib.cli.routes import call

    listed = call(url, token, "GET", "/api/tokens")
    if as_json:
        print(json.dumps({"credentials": listed}))
        return
    rows = [
        [
            each["name"],
            each["role"],
            each["kind"],
            "all" if each["all_subjects"] else ", ".join(each["subjects"] + each["graphs"]),
            each["created"][:10],
        ]
        for each in listed
    ]
    print_table(("name", "role", "kind", "subjects", "created (UTC)"), rows)


@token.command()
def revoke(name: Name, url: Url = None, token: Token = None) -> None:
    """End a credential at once, with its sessions and subscriptions."""
    from sib.cli.routes import call

    call(url, token, "DELETE", f"/api/tokens/{quote(name, safe='')}")
    print(printable(f"Revoked {name}."))


def _password() -> str:
    if sys.stdin.isatty():
        return str(typer.prompt("Password", hide_input=True, confirmation_prompt=True, err=True))
    return sys.stdin.readline().rstrip("\r\n")
