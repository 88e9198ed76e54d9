"""Lists what programs may rely on. `python -m tests.release.surface` writes it to surface.txt."""

import enum
import inspect
import pkgutil
import re
from importlib import import_module
from importlib.metadata import distribution
from pathlib import Path

import typer

import ontology
from ontology.documents import triples
from ontology.terms import RDF
from sib.base import plugins
from sib.cli.main import app
from sib.server.configuration import _leaves
from sib.server.settings import Settings

PINNED = Path(__file__).with_name("surface.txt")


def _parameters(name, function):
    """A line each, so that a new optional one only adds a line."""
    yield f"{name}()"
    parameters = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    for place, each in enumerate(parameters):
        how = each.kind.name.lower() if each.kind > each.POSITIONAL_OR_KEYWORD else f"at {place}"
        yield f"{name}({each.name}: {how}{', optional' * (each.default is not each.empty)})"


def _described(name, value):
    if not inspect.isclass(value):
        yield from _parameters(name, value) if inspect.isfunction(value) else [name]
    elif issubclass(value, enum.Enum):
        yield from (f"{name}.{member.name} = {member.value}" for member in value)
    elif issubclass(value, Exception | str) or value.__name__ == "dict":
        yield name
    else:
        if name in ("sib.Batch", "sib.Context"):  # only the client makes one
            yield from (f"{name}.{attribute}" for attribute in inspect.get_annotations(value))
        else:
            yield from _parameters(name, value)
        for attribute, member in inspect.getmembers(value):
            if not attribute.startswith("_") and inspect.isroutine(member):
                yield from _parameters(f"{name}.{attribute}", member)
            elif not attribute.startswith("_") and isinstance(member, property):
                yield f"{name}.{attribute}"


def _python():
    for module in map(
        import_module, ("sib", "sib.web", "sib.options", "sib.packs", "sib.testing", "ontology")
    ):
        for name in module.__all__:
            yield f"{module.__name__}.{name}"
            yield from _described(f"{module.__name__}.{name}", getattr(module, name))
    for found in pkgutil.iter_modules(ontology.__path__, "ontology."):
        for name, value in vars(import_module(found.name)).items():
            is_own = inspect.isclass(value) and value.__module__ == found.name
            is_data = is_own and issubclass(value, ontology.Record | enum.Enum)
            if is_data and found.name not in ("ontology.records", "ontology.mapping"):
                yield from _described(f"{found.name}.{name}", value)


def commands(command=None, path="sib"):
    """Each command with its path."""
    command = command or typer.main.get_command(app)
    yield path, command
    for name in command.list_commands(None) if hasattr(command, "commands") else ():
        yield from commands(command.get_command(None, name), f"{path} {name}")


def _routes():
    """The access tests hold this table to the routes that there are."""
    table = Path(__file__).parents[1] / "sib" / "access" / "routes.txt"
    rows = (line.split() for line in table.read_text().splitlines())
    return (f"route {row[0]} {row[1].partition('?')[0]}" for row in rows if row and row[0] != "#")


def _variables():
    for package in ("sib", "kps", "adapters"):
        for path in (PINNED.parents[2] / package).rglob("*.py"):
            for name in re.findall(r"\bSIB_[A-Z_]+", path.read_text(encoding="utf-8")):
                yield f"variable {name}"


def surface():
    lines = {*_python(), *_routes(), *_variables()}
    for path, command in commands():
        lines.add(f"command {path}")
        visible = (each for each in command.params if not getattr(each, "hidden", False))
        lines.update(
            f"command {path} {flag}" for each in visible for flag in each.opts if flag[0] == "-"
        )
    lines.update(f"setting {'.'.join(path)}" for path, _ in _leaves(Settings))
    for name, processor in plugins.load_all("processors").items():
        lines.update(f"parameter {name}.{parameter}" for parameter in processor.parameters)
    own = distribution("sibilla-space").entry_points
    lines.update(f"plugin {e.group} {e.name}" for e in own if e.group.startswith("sibilla."))
    terms = (t.subject for t in triples("vocabulary") if t.predicate.value == RDF.type)
    return lines | {f"term {term.value}" for term in terms}


if __name__ == "__main__":
    PINNED.write_text("".join(f"{line}\n" for line in sorted(surface())))
