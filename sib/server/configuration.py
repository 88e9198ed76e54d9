"""Settings from a TOML file, the environment and flags. Each wins over those before it."""

import json
import os
import tomllib
from collections.abc import Iterator, Mapping
from dataclasses import fields, is_dataclass
from difflib import get_close_matches
from pathlib import Path
from typing import Any, get_origin, get_type_hints

from pydantic import TypeAdapter, ValidationError

from sib.base.text_files import read_text
from sib.errors import BadInput
from sib.server.settings import Settings

_SPELLING = "Write values like \"text\", true, 0.5 and 'C:\\path'"


def configure(file: Path | None, flags: Mapping[str, Any]) -> Settings:
    """Build the settings from the file, the environment and the flags. A None flag is ignored."""
    given = {name: value for name, value in flags.items() if value is not None}
    values = _merged(_merged(_from_file(file) if file else {}, _from_environment()), given)
    try:
        return TypeAdapter(Settings).validate_python(values)
    except ValidationError as error:
        problems = (
            f"{'.'.join(map(str, each['loc']))}: {each['msg'].removeprefix('Value error, ')}"
            for each in error.errors()
        )
        raise BadInput(f"the settings are wrong. {'; '.join(problems)}") from None


def _from_file(file: Path) -> dict[str, Any]:
    if not (text := read_text(file)).strip():
        raise BadInput(f"{file} is empty: write the settings in it, or leave out --config")
    try:
        values = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise BadInput(f"{file} is not valid TOML: {error}. {_SPELLING}") from None
    return _known(Settings, values, file, "")


def _known(kind: type, values: dict[str, Any], file: Path, place: str) -> dict[str, Any]:
    """Refuse unknown settings, and resolve paths against the file's folder."""
    hints, known = get_type_hints(kind), {}
    for spelt, value in values.items():
        name = spelt.lower().replace("-", "_")
        if name not in hints:
            likely = get_close_matches(name, hints, 1) or hints
            raise BadInput(f"{file}: {place}{spelt} is not a setting; try {', '.join(likely)}")
        if name in known:
            raise BadInput(f"{file}: {place}{name} is given twice: keep one")
        if is_dataclass(hints[name]) and isinstance(value, dict):
            value = _known(hints[name], value, file, f"{place}{name}.")
        elif hints[name] in (Path, Path | None) and isinstance(value, str):
            if any(letter < " " for letter in value):
                raise BadInput(f"{file}: {place}{spelt} has a backslash: put it in single quotes")
            value = file.parent / Path(value).expanduser()
        known[name] = value
    return known


def _from_environment() -> dict[str, Any]:
    values: dict[str, Any] = {}
    leaves = {"_".join(("sib", *path)).upper(): (path, hint) for path, hint in _leaves(Settings)}
    sections = tuple(f"SIB_{path[0].upper()}_" for path, _ in leaves.values() if len(path) > 1)
    for variable in os.environ:
        if variable.startswith(sections) and variable not in leaves:
            (likely,) = get_close_matches(variable, leaves, 1, 0)
            raise BadInput(f"${variable} is not a setting; try ${likely}")
    for variable, (path, hint) in leaves.items():
        text, is_list = os.environ.get(variable), hint in (list[str], list[str] | None)
        if text is None or not (text or is_list):
            continue
        value: Any = text
        if get_origin(hint) is dict:
            try:
                value = json.loads(text)
            except ValueError as error:
                raise BadInput(f"${variable} must be JSON: {error}") from None
        elif is_list:
            value = [each.strip() for each in text.split(",") if each.strip()]
        for name in reversed(path):
            value = {name: value}
        values = _merged(values, value)
    return values


def _leaves(kind: type, path: tuple[str, ...] = ()) -> Iterator[tuple[tuple[str, ...], Any]]:
    hints = get_type_hints(kind)
    for field in fields(kind):
        if is_dataclass(hints[field.name]):
            yield from _leaves(hints[field.name], (*path, field.name))
        else:
            yield (*path, field.name), hints[field.name]


def _merged(under: Any, over: Any) -> Any:
    if not (isinstance(under, dict) and isinstance(over, dict)):
        return over
    return under | {name: _merged(under.get(name), value) for name, value in over.items()}
