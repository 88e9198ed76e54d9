"""A processor's triggers and handlers, as the runner needs them."""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import Any

from ontology import Record
from sib.runtime.context import Context

TimerHandler = Callable[[Context, str], Awaitable[None]]


@dataclass(frozen=True)
class Trigger:
    spec: dict[str, Any]
    handler: Callable[..., Awaitable[None]]
    kind: type[Record] = Record
    withdrawals: bool = False


@dataclass(frozen=True)
class Definition:
    name: str
    description: str | None
    per_subject: bool
    triggers: dict[str, Trigger]
    """By the handler's name, which the broker stores."""
    on_timer: TimerHandler | None
