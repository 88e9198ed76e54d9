"""`sib ontology` and `sib explain`."""

import json
from pathlib import Path
from typing import Annotated, Any
from urllib.parse import quote

import typer

from sib.base import plugins
from sib.base.terminal import print_table, printable
from sib.cli.output import output
from sib.errors import BadInput
from sib.options import Json, Token, Url, with_client

ontology = typer.Typer(help="Add, check and remove ontology packs.", no_args_is_help=True)
Source = Annotated[
    str, typer.Argument(metavar="FILE.ttl", help="A Turtle file, or an installed pack's name.")
]
Name = Annotated[str, typer.Argument(help="The pack's name, from `sib ontology list`.")]
_UNSETTLED = "The packs are still being applied to the stored data, in the background."


@ontology.command()
def add(
    source: Source,
    force: Annotated[
        bool, typer.Option("--force", help="Add it even if stored data breaks its shapes.")
    ] = False,
    url: Url = None,
    token: Token = None,
) -> None:
    """Add a pack, or replace the one with the same IRI. It takes effect at once."""
    report = _send(source, {"force": json.dumps(force)}, url, token)
    _print_report(report)
    print(printable(f"{'Replaced' if report['replaces'] else 'Added'} {report['name']}."))
    if not report["settled"]:
        print(_UNSETTLED)


@ontology.command()
def check(source: Source, as_json: Json = False, url: Url = None, token: Token = None) -> None:
    """Say what is wrong in a pack, and what stored data would break it. Change nothing."""
    report = _send(source, {"dry_run": "true"}, url, token)
    if as_json:
        print(json.dumps(report))
    else:
        _print_report(report)
        if not report["violations"]:
            print(printable(f"{report['name']} can be added."))
    if report["violations"]:
        raise typer.Exit(1)


@ontology.command("list")
def list_all(as_json: Json = False, url: Url = None, token: Token = None) -> None:
    """Show the space's packs, and those that are installed here and can be added by name."""
    from sib.cli.routes import call

    added = call(url, token, "GET", "/api/packs")
    available = sorted({*plugins.declared("packs")} - {pack["name"] for pack in added})
    if as_json:
        print(json.dumps({"packs": added, "available": available}))
        return
    columns = ("name", "label", "triples", "iri")
    if added:
        print_table(columns, [[pack[column] for column in columns] for pack in added])
    else:
        print("No pack has been added.")
    if available:
        print(printable(f"Installed, for `sib ontology add NAME`: {', '.join(available)}"))


@ontology.command()
def show(name: Name, url: Url = None, token: Token = None) -> None:
    """Print a pack's Turtle."""
    from sib.cli.routes import fetch

    with output(None) as write:
        fetch(url, token, "GET", f"/api/packs/{quote(name, safe='')}", {}, write)


@ontology.command()
def remove(name: Name, url: Url = None, token: Token = None) -> None:
    """Remove a pack and what it concluded. Stated data stays."""
    from sib.cli.routes import call

    call(url, token, "DELETE", f"/api/packs/{quote(name, safe='')}")
    print(printable(f"Removed {name}."))


@ontology.command()
def warnings(as_json: Json = False, url: Url = None, token: Token = None) -> None:
    """List the stored data that the packs' shapes warn of, and any suspended rule."""
    from sib.cli.routes import call

    report = call(url, token, "GET", "/api/warnings")
    if as_json:
        print(json.dumps(report))
        return
    _print_report(report)
    if not report["settled"]:
        print(_UNSETTLED)
    elif not report["findings"]:
        print("There are no warnings.")


def explain(
    resource: Annotated[str, typer.Argument(help="An IRI or a prefixed name: subject:anna.")],
    predicate: Annotated[
        str | None, typer.Argument(help="Explain only its values, stated ones too.")
    ] = None,
    as_json: Json = False,
    url: Url = None,
    token: Token = None,
) -> None:
    """Show what is concluded about a resource, with the rules and the facts behind it."""
    from sib.cli.routes import call

    asked = {"resource": resource} | ({"predicate": predicate} if predicate else {})
    explanations = call(url, token, "GET", "/api/explanations", parameters=asked)
    if as_json:
        print(json.dumps({"explanations": explanations}))
        return
    for each in explanations:
        _print_explanation(each, "")
    if not explanations:
        print("Nothing is concluded about it: all that is known was stated.")


def _print_explanation(step: dict[str, Any], indent: str) -> None:
    note = "" if step["rule"] else "  (see above)" if step["concluded"] else "  (stated)"
    print(printable(f"{indent}{step['triple']}{note}"))
    if step["rule"]:
        print(printable(f"{indent}  by {step['place']}: {' '.join(step['rule'].split())}"))
    for ground in step["grounds"]:
        _print_explanation(ground, indent + "    ")


def _send(source: str, parameters: dict[str, str], url: str | None, token: str | None) -> Any:
    body, headers = _turtle(source).encode(), {"Content-Type": "text/turtle"}
    answer = with_client(
        url,
        token,
        lambda sib: sib._connection.request("POST", "/api/packs", body, headers, parameters),
    )
    return json.loads(answer)


def _turtle(source: str) -> str:
    from sib.base.text_files import read_text

    installed = plugins.declared("packs")
    if Path(source).is_file() or source not in installed:
        return read_text(Path(source))
    if (file := plugins.load("packs", [source]).get(source)) is None:
        raise BadInput(f"the installed pack {source!r} cannot be loaded: install it again")
    return str(file.read_text(encoding="utf-8"))


def _print_report(report: dict[str, Any]) -> None:
    if report["findings"]:
        columns = ("severity", "resource", "message", "graph")
        print_table(columns, [[each[name] for name in columns] for each in report["findings"]])
        print(f"Violations: {report['violations']}. Warnings: {report['warnings']}.")
