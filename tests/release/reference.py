"""Generates the reference pages. `python -m tests.release.reference` writes them to docs/."""

import dataclasses
import enum
import inspect
import re
from importlib import import_module

from tests.release.surface import commands
from tests.support.manual import ROOT

_MODULES = ("sib", "sib.web", "sib.options", "sib.packs", "sib.testing", "ontology")
_GENERATED = "Generated from the code by `python -m tests.release.reference`."
_SECTION = re.compile(
    r"^(Args|Returns|Yields|Raises|Attributes|Example):\n((?:(?: +.*)?\n)*)", re.M
)


def _markdown(docstring):
    """Turns the sections of a Google-style docstring into lists and code blocks."""

    def section(found):
        title, body = found[1], inspect.cleandoc("\n" + found[2])
        if title == "Example":
            return f"```pycon\n{body}\n```\n\n"
        items = [" ".join(item.split()) for item in re.split(r"\n(?=\S)", body)]
        items = [re.sub(r"^([\w*.]+): ", r"`\1`: ", item) for item in items]
        if title in ("Returns", "Yields"):
            return f"{title}: {' '.join(items)}\n\n"
        return f"{title}:\n" + "".join(f"- {item}\n" for item in items) + "\n"

    return _SECTION.sub(section, (docstring or "") + "\n").strip()


def _signature(name, function):
    parameters = [
        each.replace(annotation=each.empty, default=_default(each.default))
        for each in inspect.signature(function).parameters.values()
        if each.name not in ("self", "cls")
    ]
    prefix = "await " if inspect.iscoroutinefunction(function) else ""
    return f"{prefix}{name}{inspect.Signature(parameters)}"


class _Shown(str):
    __repr__ = str.__str__


def _default(value):
    if isinstance(value, enum.Enum):
        return _Shown(f"{type(value).__name__}.{value.name}")
    is_plain = value is inspect.Parameter.empty or isinstance(
        value, str | int | float | tuple | None
    )
    return value if is_plain else _Shown("…")


def _entry(name, value):
    yield f"### {name}"
    is_callable = inspect.isfunction(value) or (
        inspect.isclass(value) and not issubclass(value, Exception | str | enum.Enum)
    )
    if is_callable and name not in ("Batch", "Context"):  # only the client makes these
        yield f"`{_signature(name, value)}`"
    yield _markdown(inspect.cleandoc(value.__doc__ or ""))
    if inspect.isclass(value) and issubclass(value, enum.Enum):
        yield ", ".join(f"`{member.name}`" for member in value)
    elif inspect.isclass(value):
        fields = (
            {each.name for each in dataclasses.fields(value)}
            if dataclasses.is_dataclass(value)
            else ()
        )
        for attribute in vars(value):
            member = getattr(value, attribute, None)
            if attribute.startswith("_") or attribute in fields:
                continue
            if isinstance(member, property):
                yield f"**`{name}.{attribute}`**: {_markdown(inspect.getdoc(member))}"
            elif inspect.isroutine(member):
                yield f"**`{_signature(f'{name}.{attribute}', member)}`**"
                if name != "BlockingClient":  # they are the client's
                    yield _markdown(inspect.getdoc(member))


def public_definitions(module):
    """The classes and functions of a public module, by name."""
    named = {name: getattr(module, name) for name in module.__all__}
    return {
        name: value
        for name, value in named.items()
        if inspect.isclass(value) or inspect.isfunction(value)
        if value.__module__.partition(".")[0] in _MODULES
    }


def sdk():
    blocks = ["# SDK reference", f"{_GENERATED} [Extending](extending.md) is the guide."]
    for module in map(import_module, _MODULES):
        blocks += [f"## {module.__name__}", _markdown(inspect.getdoc(module))]
        for name, value in public_definitions(module).items():
            blocks += _entry(name, value)
    return "\n\n".join(filter(None, blocks)) + "\n"


def _cell(text):
    return " ".join((text or "").split()).replace("|", "\\|")


def command_line():
    blocks = [
        "# Command reference",
        f"{_GENERATED} A command that talks to a broker also takes `--url` (or `$SIB_URL`) and\n"
        "`--token` (or `$SIB_TOKEN`); both default to those of the local broker.",
    ]
    for path, command in list(commands())[1:]:
        blocks += [f"{'#' * len(path.split())} {path}", inspect.cleandoc(command.help or "")]
        rows = [
            f"| `{_spelling(each)}` | {_cell(getattr(each, 'help', ''))} |"
            for each in command.params
            if not getattr(each, "hidden", False) and each.opts[0] not in ("--url", "--token")
        ]
        if rows:
            blocks.append("\n".join(["| Argument | Meaning |", "|---|---|", *rows]))
    return "\n\n".join(filter(None, blocks)) + "\n"


def _spelling(parameter):
    flags = [flag for flag in parameter.opts if flag.startswith("-")]
    return ", ".join(flags) or parameter.name.upper()


GENERATED = {ROOT / "docs" / "sdk-reference.md": sdk, ROOT / "docs" / "commands.md": command_line}

if __name__ == "__main__":
    for path, generate in GENERATED.items():
        path.write_text(generate(), encoding="utf-8")
