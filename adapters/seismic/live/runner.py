"""Runs a live link, with its spool, until it is told to stop."""

import asyncio
import zlib
from collections.abc import Callable, Coroutine, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from adapters.common.state import state_folder
from adapters.seismic.formats.stationxml import is_stationxml, read_inventories
from adapters.seismic.live.feed import Feed
from sib import BadInput, Client, Spool
from sib.options import run_until_stopped

_LAST_DELIVERY_S = 3


def default_folder(*identity: object) -> Path:
    """Return a spool folder derived from `identity`, so that the same command reuses it."""
    return state_folder(f"seismic-{zlib.crc32(repr(identity).encode()):08x}")


def run_link(
    link: Callable[[Feed], Coroutine[Any, Any, None]],
    client: Client,
    folder: Path,
    inventories: Sequence[Path] = (),
) -> None:
    if wrong := [path for path in inventories if not is_stationxml(path)]:
        raise BadInput(f"{wrong[0]} cannot be read as StationXML")
    inventory = read_inventories(inventories)

    async def run() -> None:
        async with client, Spool(folder, client) as spool:
            feed = Feed(client, spool, inventory)
            following, feeding = asyncio.create_task(link(feed)), asyncio.create_task(feed.run())
            try:
                await asyncio.wait([following, feeding], return_when=asyncio.FIRST_COMPLETED)
            finally:
                for task in (following, feeding):
                    task.cancel()
                    await asyncio.wait([task])
                with suppress(TimeoutError):
                    await asyncio.wait_for(spool.drain(), _LAST_DELIVERY_S)
            for task in (following, feeding):
                if not task.cancelled():
                    task.result()

    run_until_stopped(run())
