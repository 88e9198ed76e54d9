"""Reads an analysis's options from its signature, for its command, processor and page."""

import inspect
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from enum import StrEnum
from functools import cache, wraps
from typing import Annotated, Any, TypeVar, cast, get_args

import typer

from sib import BadInput, Finding

Analysis = Callable[..., Finding]
A = TypeVar("A", bound=Callable[..., Any])

Channels = Annotated[
    str | None, typer.Option(help="The names of the channels to analyse, with commas between.")
]


@dataclass(frozen=True)
class Option:
    name: str
    kind: type
    default: Any
    help: str
    least: float | None
    most: float | None

    @property
    def choices(self) -> list[str]:
        return [each.value for each in self.kind] if issubclass(self.kind, StrEnum) else []

    def parse(self, given: Any) -> Any:
        if given is None or given == "":
            return self.default if self.default is None else self.kind(self.default)
        try:
            value = self.kind(given)
        except (ValueError, TypeError, OverflowError):
            wanted = ", ".join(self.choices) or (
                "a whole number" if self.kind is int else "a number"
            )
            raise BadInput(f"{self.name} cannot be {given!r}: give {wanted}") from None
        if self.kind in (int, float):
            least = -math.inf if self.least is None else self.least
            most = math.inf if self.most is None else self.most
            if not least <= value <= most or abs(value) == math.inf:
                raise BadInput(f"{self.name} cannot be {given!r}: give {least:g} to {most:g}")
        return value


@cache
def options_of(analysis: Callable[..., Any]) -> dict[str, Option]:
    options = {}
    for parameter in [*inspect.signature(analysis).parameters.values()][1:]:
        kind, declared = get_args(parameter.annotation)
        default = parameter.default
        options[parameter.name] = Option(
            parameter.name,
            (get_args(kind) or [kind])[0],
            default.value if isinstance(default, StrEnum) else default,
            declared.help,
            declared.min,
            declared.max,
        )
    return options


def parse_options(analysis: Callable[..., Any], given: Mapping[str, Any]) -> dict[str, Any]:
    """Parse every option of an analysis from text or JSON, ignoring other keys."""
    return {name: option.parse(given.get(name)) for name, option in options_of(analysis).items()}


def validate_options(analysis: A) -> A:
    """Decorate an analysis to enforce its options' ranges for every caller, and to reject NaN."""

    @wraps(analysis)
    def checking(*arguments: Any, **options: Any) -> Any:
        given = inspect.signature(analysis).bind(*arguments, **options).arguments
        return analysis(next(iter(given.values())), **parse_options(analysis, given))

    return cast(A, checking)
