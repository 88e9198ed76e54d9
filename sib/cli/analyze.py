"""`sib analyze`: makes a command of each installed analysis.

An analysis is a function of a `Recording` that gives a `Finding`, or of a `list[Recording]` that
gives a list of them. Its other parameters become options, and its docstring the help.
"""

import inspect
import json
import math
from collections.abc import Callable
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, get_origin

import typer

from sib.base.terminal import print_table, printable, progress, warn
from sib.cli.file_options import Extra, Files, Rate, Start, Unit, Zone
from sib.cli.main import PluginGroup
from sib.errors import BadInput, LimitExceeded
from sib.files.option_parsing import read_options
from sib.options import Json

if TYPE_CHECKING:
    from sib.base.findings import Finding
    from sib.files.recordings import ReadOptions

Failure = tuple[str, str]
"""A file, and what is wrong with it."""


class _Analyses(PluginGroup):
    group = "analyses"

    def adapt(self, declared: Callable[..., Any]) -> Callable[..., None]:
        given, *own = inspect.signature(declared, eval_str=True).parameters.values()
        shared = list(inspect.signature(_run).parameters.values())[2:]

        def command(**options: Any) -> None:
            chosen = {each.name: options.pop(each.name) for each in own}
            together = get_origin(given.annotation) is list
            _run(lambda read: declared(read, **chosen), together, **options)

        parameters = [each.replace(kind=each.KEYWORD_ONLY) for each in (*own, *shared)]
        command.__dict__["__signature__"] = inspect.Signature(parameters)
        command.__annotations__ = {each.name: each.annotation for each in parameters}
        command.__doc__ = declared.__doc__
        return command


analyze = typer.Typer(cls=_Analyses, help="Analyse files, with no broker.", no_args_is_help=True)


def _run(
    analyse: Callable[[Any], Any],
    together: bool,
    files: Files,
    json_: Json = False,
    report: Annotated[
        Path | None, typer.Option(metavar="FILE.html", help="Write a report with figures.")
    ] = None,
    zone: Zone = None,
    start: Start = None,
    rate: Rate = None,
    unit: Unit = None,
    extra: Extra = None,
) -> None:
    options = read_options(files, zone, start, rate, unit, extra)
    if together:
        outcomes = _together(analyse, files, options)
    else:
        outcomes = [_one(analyse, path, options) for path in files]
    findings = [each for each in outcomes if not isinstance(each, tuple)]
    for source, problem in (each for each in outcomes if isinstance(each, tuple)):
        warn(f"error: {source}: {problem}")
    if json_:
        print(json.dumps({"results": [_plain(_result(each)) for each in outcomes]}))
    else:
        for finding in findings:
            _print(finding)
    if report and findings:
        from sib.console.report import write_report

        write_report(report, findings)
    if len(findings) < len(outcomes):
        raise typer.Exit(1)


def _one(analyse: Callable[[Any], Any], path: Path, options: "ReadOptions") -> "Finding | Failure":
    from sib.files.reading import read

    try:
        with progress(path.name):
            recording = read(path, options)
            finding: Finding = analyse(recording)
    except (BadInput, LimitExceeded) as error:
        return str(path), str(error)
    return replace(finding, notes=[*recording.notes, *finding.notes])


def _together(
    analyse: Callable[[Any], Any], files: list[Path], options: "ReadOptions"
) -> "list[Finding | Failure]":
    from sib.files.reading import read

    failures: list[Failure] = []
    recordings = []
    for path in files:
        try:
            recordings.append(read(path, options))
        except (BadInput, LimitExceeded) as error:
            failures.append((str(path), str(error)))
        else:
            for note in recordings[-1].notes:
                warn(f"note: {path}: {note}")
    try:
        with progress("Analysing"):
            found = analyse(recordings) if recordings else ()
        outcomes = [*((f.source, f.error) if f.error else f for f in found), *failures]
    except (BadInput, LimitExceeded) as error:
        outcomes = [(", ".join(each.source for each in recordings), str(error)), *failures]
    places = {str(path): place for place, path in enumerate(files)}
    return sorted(outcomes, key=lambda each: places.get(_result(each)["source"], len(files)))


def _result(outcome: "Finding | Failure") -> dict[str, Any]:
    if isinstance(outcome, tuple):
        return {"source": outcome[0], "error": outcome[1]}
    return {"source": outcome.source, **outcome.values, "notes": outcome.notes}


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    if isinstance(value, date):
        return value.isoformat()
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _print(finding: "Finding") -> None:
    print(printable(finding.source))
    for note in finding.notes:
        print(printable(f"  {note}"))
    for table in finding.tables:
        print_table(table.columns, table.rows, table.title)
    print()
