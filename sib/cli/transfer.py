"""`sib load` and `sib dump`."""

import re
from collections.abc import Callable
from enum import StrEnum
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from sib.base.terminal import printable, progress, warn
from sib.cli.graphs import graph_iri
from sib.cli.output import output
from sib.errors import BadInput, Forbidden, LimitExceeded, ShapeViolation, SibError
from sib.options import Token, Url

_MOST_FILE_BYTES = 1 << 30
"""The largest file to load, since it is read into memory."""
_PART_TRIPLES = 10_000


class Syntax(StrEnum):
    TURTLE = "turtle"
    N_TRIPLES = "ntriples"
    TRIG = "trig"
    N_QUADS = "nquads"
    RDF_XML = "rdfxml"
    JSON_LD = "jsonld"


_MEDIA_TYPES = {
    Syntax.TURTLE: "text/turtle",
    Syntax.N_TRIPLES: "application/n-triples",
    Syntax.TRIG: "application/trig",
    Syntax.N_QUADS: "application/n-quads",
    Syntax.RDF_XML: "application/rdf+xml",
    Syntax.JSON_LD: "application/ld+json",
}
_SUFFIXES = {
    ".ttl": Syntax.TURTLE,
    ".nt": Syntax.N_TRIPLES,
    ".trig": Syntax.TRIG,
    ".nq": Syntax.N_QUADS,
    ".rdf": Syntax.RDF_XML,
    ".xml": Syntax.RDF_XML,
    ".jsonld": Syntax.JSON_LD,
    ".json": Syntax.JSON_LD,
}
_WITH_GRAPHS = (Syntax.TRIG, Syntax.N_QUADS, Syntax.JSON_LD)
_ARCHIVES = (".gz", ".bz2", ".xz", ".zip", ".zst")

Format = Annotated[
    Syntax | None, typer.Option("--format", help="The RDF syntax. [default: by the file's name]")
]
Graph = Annotated[
    str | None, typer.Option(metavar="IRI", help="A graph's IRI, `subject:ID` or `default`.")
]


def load(
    files: Annotated[list[Path], typer.Argument(metavar="FILE", help="RDF documents.")],
    graph: Graph = None,
    replace: Annotated[
        bool, typer.Option("--replace", help="Replace what the --graph holds.")
    ] = False,
    in_parts: Annotated[
        bool,
        typer.Option(
            "--in-parts", help="For a very large file: check it all, then write in parts."
        ),
    ] = False,
    base: Annotated[
        str | None, typer.Option(metavar="IRI", help="The base of relative IRIs.")
    ] = None,
    format_: Format = None,
    url: Url = None,
    token: Token = None,
) -> None:
    """Add RDF files to the broker, each whole or not at all."""
    from sib.cli.routes import upload

    if replace and (graph is None or len(files) > 1 or in_parts):
        raise BadInput("--replace takes one file, whole, and the --graph that it replaces")
    failures = 0
    for path in files:
        try:
            body, charset, syntax = _document(path, format_)
            if not body.strip():
                advice = ": to empty the graph, use `sib update` with CLEAR" if replace else ""
                raise BadInput(f"it is empty{advice}")
            parameters = _target(graph or (None if syntax in _WITH_GRAPHS else "default"))
            parameters |= {"base": base} if base else {}
            send = partial(upload, url, token, parameters, replace)
            if in_parts:
                count = _load_parts(path, _parts(body, charset, syntax, base), send)
            else:
                with progress(path.name, len(body)) as advance:
                    count = send(body, _MEDIA_TYPES[syntax] + charset, advance)
        except (BadInput, Forbidden, LimitExceeded, ShapeViolation) as error:
            reason = str(error).removeprefix(str(path)).lstrip(", ").replace(", is not", " is not")
            reason = re.sub("^(?=cannot |is )", "it ", reason)
            reason += " (see --in-parts)" if reason.endswith("in parts") and not in_parts else ""
            warn(f"error: {path}: {reason}")
            failures += 1
        else:
            print(printable(f"{path}: {count:,} triple{'' if count == 1 else 's'}"), flush=True)
    if failures:
        raise typer.Exit(1)


def dump(
    file: Annotated[
        Path | None,
        typer.Argument(metavar="FILE", help="The file to write. [default: standard output]"),
    ] = None,
    graph: Graph = None,
    format_: Format = None,
    url: Url = None,
    token: Token = None,
) -> None:
    """Write the graphs that you may read as RDF. Samples are not in them."""
    from sib.cli.routes import fetch

    syntax = format_ or _SUFFIXES.get(file.suffix.lower() if file else "")
    syntax = syntax or (Syntax.TURTLE if graph else Syntax.TRIG)
    if graph is None and syntax not in _WITH_GRAPHS:
        raise BadInput(f"{syntax} holds one graph: give --graph, or use trig or nquads")
    if file and file.suffix.lower() in _ARCHIVES:
        raise BadInput("a dump is not compressed: pipe it to a program such as gzip")
    with output(file) as write:
        fetch(url, token, "GET", "/store", _target(graph), write, _MEDIA_TYPES[syntax])


def is_rdf(path: Path) -> bool:
    """Return whether the file's extension is that of an RDF format."""
    return path.suffix.lower() in _SUFFIXES.keys() - {".xml", ".json"}


def _parts(body: bytes, charset: str, syntax: Syntax, base: str | None) -> list[bytes]:
    from pyoxigraph import RdfFormat

    from sib.base.rdf import dump_quads
    from sib.core.query.documents import decoded, in_parts, read_document

    format_ = RdfFormat.from_media_type(_MEDIA_TYPES[syntax])
    assert format_ is not None
    quads = read_document(decoded(body, "utf-8" if charset else None), format_, base)
    return [dump_quads(part) for part in in_parts(quads, _PART_TRIPLES)]


def _load_parts(path: Path, parts: list[bytes], send: Callable[..., int]) -> int:
    count = 0
    with progress(path.name, sum(map(len, parts))) as advance:
        for part in parts:
            try:
                count += send(part, _MEDIA_TYPES[Syntax.N_QUADS], lambda _: None)
            except SibError as error:
                if not count:
                    raise
                raise SibError(
                    f"{path}: {count:,} triples are stored, and the next part failed: {error}"
                ) from None
            advance(len(part))
    return count


def _target(graph: str | None) -> dict[str, str]:
    if graph is None:
        return {}
    return {"default": ""} if graph == "default" else {"graph": graph_iri(graph)}


def _document(path: Path, given: Syntax | None) -> tuple[bytes, str, Syntax]:
    """Return a file's bytes, their charset as a media type parameter, and its RDF syntax."""
    from sib.base.text_files import read_text

    if path.suffix.lower() in _ARCHIVES:
        raise BadInput("it is compressed: unpack it first")
    if path.is_file() and path.stat().st_size > _MOST_FILE_BYTES:
        raise LimitExceeded("it is larger than 1 GiB: split it, by graph or by subject")
    try:
        text = read_text(path)
    except BadInput:
        if path.is_file() and re.match(r"<\?xml\s", read_text(path, limit=6, legacy=True)):
            return path.read_bytes(), "", Syntax.RDF_XML  # it says its own encoding
        raise
    syntax = given or _SUFFIXES.get(path.suffix.lower()) or _recognised(text)
    return text.encode(), "; charset=utf-8", syntax


def _recognised(text: str) -> Syntax:
    if re.match(r"\s*<(\?xml|!|[\w:]+\s)", text):
        return Syntax.RDF_XML
    # TriG includes Turtle and N-Triples.
    return Syntax.JSON_LD if re.match(r'\s*(\[\s*)?\{\s*"', text) else Syntax.TRIG
