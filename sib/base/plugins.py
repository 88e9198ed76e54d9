"""Finds processors, readers, commands, pages, packs and the like through entry points."""

import logging
from collections.abc import Collection
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from typing import Any, Literal

Group = Literal["processors", "readers", "analyses", "commands", "pages", "simulators", "packs"]
logger = logging.getLogger(__name__)


@cache
def declared(group: Group) -> dict[str, EntryPoint]:
    found = entry_points(group=f"sibilla.{group}")
    return {entry.name: entry for entry in sorted(found, key=lambda entry: entry.name)}


@cache
def load_all(group: Group) -> dict[str, Any]:
    return load(group, None)


def load(group: Group, names: Collection[str] | None) -> dict[str, Any]:
    """Load the named plugins. One that fails to import is reported and skipped."""
    loaded = {}
    for name, entry in declared(group).items():
        try:
            if names is None or name in names:
                loaded[name] = entry.load()
        except Exception as error:
            logger.error("%s could not be loaded from %s: %r", name, entry.value, error)
    return loaded
