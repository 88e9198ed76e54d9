"""`sib token`."""

import json
import sys
from enum import StrEnum
from typing import Annotated, Any
from urllib.parse import quote

import typer

from sib.cli.running import with_client
from sib.cli.terminal import print_table, warn
from sib.options import Token, Url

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
        list[str] | None, typer.Option(help="A patient or station that it reaches; repeatable.")
    ] = None,
    all_subjects: Annotated[
        bool, typer.Option("--all-subjects", help="Every subject and graph, also future ones.")
    ] = False,
    graph: Annotated[
        list[str] | None, typer.Option(help="Another graph's IRI, or `default`; repeatable.")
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
    if not (subject or graph or all_subjects or role is RoleName.ADMIN):
        raise typer.BadParameter("say whom it may reach, with --subject ID or --all-subjects")
    wanted = {
        "name": name,
        "role": role.value,
        "subjects": subject or [],
        "graphs": graph or [],
        "all_subjects": all_subjects,
        "password": _password() if login else None,
        "replace": replace,
    }
    created = _call("POST", "", url, token, json.dumps(wanted).encode())
    if login:
        warn(f"{name} can now log in to the console")
    else:
        print(created["token"])


@token.command("list")
def list_all(
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    url: Url = None,
    token: Token = None,
) -> None:
    """Show each credential's role and subjects."""
    listed = _call("GET", "", url, token)
    if as_json:
        print(json.dumps(listed, indent=2))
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
    print_table(("name", "role", "kind", "subjects", "created"), rows)


@token.command()
def revoke(name: Name, url: Url = None, token: Token = None) -> None:
    """End a credential at once, with its sessions and subscriptions."""
    _call("DELETE", f"/{quote(name, safe='')}", url, token)
    warn(f"{name} is revoked")


def _password() -> str:
    if sys.stdin.isatty():
        return str(typer.prompt("Password", hide_input=True, confirmation_prompt=True, err=True))
    return sys.stdin.readline().rstrip("\r\n")


def _call(
    method: str, path: str, url: str | None, token: str | None, body: bytes | None = None
) -> Any:
    path, headers = f"/api/tokens{path}", {"Content-Type": "application/json"}
    return json.loads(
        with_client(url, token, lambda sib: sib._connection.request(method, path, body, headers))
    )
