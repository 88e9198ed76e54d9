"""What the log holds for a processor, and the steps that write it.

processor/NAME   its registration: triggers, parameters and grant
checkpoint/NAME  for each subject: version, cursor, next timer, state and deferrals
aside/NAME/N     an event on which it failed, until it is tried again
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from sib.base import wire
from sib.core.grants import BUNDLED, Grant, Role
from sib.core.processors.retained_results import protect_results_without_samples
from sib.core.writes.draft import Draft
from sib.errors import BadInput, Conflict, Forbidden, NotFound

REGISTRATION, CHECKPOINT, DEAD_LETTER = "processor/", "checkpoint/", "aside/"


class Checkpoint(NamedTuple):
    version: int = 0
    cursor: int = 0
    wake: int | None = None
    state: bytes | None = None
    deferrals: dict[str, Any] | None = None
    """By stream: the fields of a `Deferral`."""

    @classmethod
    def unpack(cls, data: bytes | None) -> "Checkpoint":
        return cls(*wire.unpack(data)) if data else cls()


def check_owner(name: str, owner: Grant | None, grant: Grant) -> None:
    """Raise unless this grant may use the processor.

    Its inbox holds all that its owner can read.
    """
    grant.require(Role.PROCESSOR)
    if owner is None:
        raise NotFound(f"no processor {name!r} is registered")
    # Other workers join the broker's own, whichever came first.
    shared = owner.graphs is None and BUNDLED.name in (owner.name, grant.name)
    if grant.role is not Role.ADMIN and grant.name != owner.name and not shared:
        raise Forbidden(
            f"the processor {name!r} belongs to another credential: choose another name"
        )
    if grant.graphs is not None and not (owner.graphs is not None and owner.graphs <= grant.graphs):
        raise Forbidden(
            f"the processor {name!r} was registered with a wider grant: "
            f"an admin can remove it with `sib kp remove {name}`"
        )


@dataclass(frozen=True)
class AdvanceCheckpoint:
    """Moves a partition's cursor, in the same write as the results.

    The version is a compare-and-set: of two workers with the same events, only one commits.
    """

    processor: str
    partition: str
    checkpoint: Checkpoint
    """The new checkpoint, carrying the version that it replaces."""
    failures: list[dict[str, Any]]
    is_waiting: Callable[[str, int], bool]
    """Tells whether a partition has an event at a position."""
    reads_graph = False
    size = 1

    def plan(self, draft: Draft) -> None:
        key, (version, cursor, wake, *_) = CHECKPOINT + self.processor, self.checkpoint
        if not (0 <= cursor < 1 << 63 and abs(wake or 0) < 1 << 63):
            raise BadInput("a checkpoint's cursor or timer is out of range")
        # An erasure takes the version back to 0, which must not let a first turn through.
        if Checkpoint.unpack(draft.state_of(key, self.partition)).version != version or (
            cursor and not version and not self.is_waiting(self.partition, cursor)
        ):
            raise Conflict(f"another worker of {self.processor!r} has handled these events")
        protect_results_without_samples(draft)
        version += 1
        draft.state[key, self.partition] = wire.pack(self.checkpoint._replace(version=version))
        for number, failure in enumerate(self.failures):
            key = f"{DEAD_LETTER}{self.processor}/{version:012}.{number:06}"
            draft.state[key, self.partition] = wire.pack(failure)
