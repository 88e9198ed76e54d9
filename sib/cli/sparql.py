"""`sib query`, `update` and `watch`."""

import re
import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from sib.base.terminal import print_table, printable, warn
from sib.cli.output import output
from sib.client.event_loop import run_until_stopped, with_client
from sib.errors import BadInput, SibError
from sib.options import Token, Url

Text = Annotated[
    str | None, typer.Argument(metavar="SPARQL", help="The text, or - for standard input.")
]
File = Annotated[Path | None, typer.Option("--file", "-f", help="Read the text from a file.")]


class Format(StrEnum):
    TABLE = "table"
    JSON = "json"
    CSV = "csv"
    TSV = "tsv"
    XML = "xml"
    TURTLE = "turtle"


_MEDIA_TYPES = {
    Format.TABLE: "application/sparql-results+json, text/turtle",
    Format.JSON: "application/sparql-results+json, application/ld+json",
    Format.CSV: "text/csv",
    Format.TSV: "text/tab-separated-values",
    Format.XML: "application/sparql-results+xml, application/rdf+xml",
    Format.TURTLE: "text/turtle",
}
_NUMBER = re.compile(r"[-+]((\d+\.?\d*|\.\d+)([eE][-+]?\d+)?|INF)")


def query(
    text: Text = None,
    file: File = None,
    format_: Annotated[
        Format, typer.Option("--format", help="A table shows a graph as Turtle.")
    ] = Format.TABLE,
    as_json: Annotated[bool, typer.Option("--json", help="Short for --format json.")] = False,
    url: Url = None,
    token: Token = None,
) -> None:
    """Run a SPARQL query."""
    if as_json and format_ not in (Format.TABLE, Format.JSON):
        raise BadInput("give either --json or --format")
    sparql, format_ = _sparql(text, file), Format.JSON if as_json else format_
    try:
        answer = with_client(url, token, lambda sib: sib.query_as(_MEDIA_TYPES[format_], sparql))
    except SibError as error:
        if not str(error).endswith("accept one of those"):
            raise
        raise BadInput(
            f"this answer cannot be {format_}: turtle is for a graph, and csv and tsv are for rows"
        ) from None
    if format_ is Format.TABLE and answer.startswith(b"{"):
        _print_results(answer)
        return
    with output(None) as write:
        write(_for_spreadsheets(answer) if format_ is Format.CSV else answer)
        write(b"" if answer.endswith(b"\n") else b"\n")


def update(text: Text = None, file: File = None, url: Url = None, token: Token = None) -> None:
    """Run a SPARQL update."""
    sparql = _sparql(text, file)
    with_client(url, token, lambda sib: sib.update(sparql))


def watch(
    text: Text = None,
    file: File = None,
    json_: Annotated[bool, typer.Option("--json", help="One JSON object a change.")] = False,
    url: Url = None,
    token: Token = None,
) -> None:
    """Follow a query: its rows, then those added (+) and removed (-)."""
    import json

    from sib.client.client import Client

    sparql = _sparql(text, file)
    with_client(url, token, lambda sib: sib.now())  # so that a wrong address is reported at once

    async def follow() -> None:
        async with Client(url, token=token, patience_s=None) as sib:
            async for changes in sib.subscribe(sparql):
                if changes.missed:
                    warn("note: the connection was lost for long; this is the net change since")
                if json_:
                    print(json.dumps(vars(changes), default=_shown))
                else:
                    for sign, rows in (("-", changes.removed), ("+", changes.added)):
                        for row in rows:
                            print(sign, *(printable(f"{k}={_shown(v)}") for k, v in row.items()))
                sys.stdout.flush()

    run_until_stopped(follow())


def _sparql(text: str | None, file: Path | None) -> str:
    from sib.base.text_files import read_text

    if (text is None) == (file is None):
        raise BadInput("give the SPARQL either as an argument or with --file")
    if text and re.fullmatch(r"[^{<]+\.(rq|ru|sparql|txt)", text):
        raise BadInput(f"to read the SPARQL from a file, write --file {text}")
    sparql = read_text(file) if file else _piped() if text == "-" else text
    if not (sparql and sparql.strip()):
        raise BadInput(f"{file or 'the SPARQL'} is empty")
    return sparql


def _piped() -> str:
    from json import detect_encoding

    data = sys.stdin.buffer.read()
    try:
        return re.sub(r"\r\n?", "\n", data.decode(detect_encoding(data)))
    except UnicodeError:
        raise BadInput("standard input is not Unicode text: send it as UTF-8") from None


def _for_spreadsheets(table: bytes) -> bytes:
    """Escape cells that a spreadsheet would run as formulas, with a leading apostrophe."""
    import csv
    import io

    def kept(cell: str) -> str:
        is_formula = cell.startswith(tuple("=+-@\t\r")) and not _NUMBER.fullmatch(cell)
        return f"'{cell}" if is_formula else cell

    csv.field_size_limit(len(table))
    rows, written = csv.reader(io.StringIO(table.decode(), newline="")), io.StringIO()
    csv.writer(written).writerows(map(kept, row) for row in rows)
    return written.getvalue().encode()


def _shown(value: object) -> str:
    from datetime import date

    from ontology import Iri
    from ontology.documents import compact

    if isinstance(value, date):
        return value.isoformat()
    return compact(value) if isinstance(value, Iri) else "" if value is None else str(value)


def _print_results(answer: bytes) -> None:
    import json

    from ontology.documents import compact

    def cell(term: dict[str, str] | None) -> str:
        if term is None:
            return ""
        return compact(term["value"]) if term["type"] == "uri" else term["value"]

    results = json.loads(answer)
    if "boolean" in results:
        print("yes" if results["boolean"] else "no")
        return
    names = results["head"]["vars"]
    rows = [[cell(row.get(name)) for name in names] for row in results["results"]["bindings"]]
    print_table(names, rows)
