"""Gives a process other than the broker the broker's packs. Any credential may fetch them.

Afterwards `ontology.properties()` and `ontology.documents` include the packs.
"""

import asyncio
import json
import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from ontology.documents import use_packs
from sib.client.client import Client
from sib.errors import NotFound, SibError

logger = logging.getLogger(__name__)


async def load_packs(client: Client, known_revision: str = "") -> str:
    """Fetch the broker's packs into this process's ontology, and return their revision."""
    asked = {"unless": known_revision}
    try:
        said = json.loads(await client._connection.request("GET", "/api/ontology", params=asked))
    except NotFound:  # a bare broker, or one of a release without packs
        return ""
    if said["turtle"] is not None:
        use_packs(said["turtle"])
    return str(said["revision"])


@asynccontextmanager
async def following_packs(client: Client, every_s: float = 2.0) -> AsyncIterator[None]:
    """Load the broker's packs, and poll for changes to them until the block ends."""

    async def follow(revision: str) -> None:
        while True:
            await asyncio.sleep(every_s)
            try:
                revision = await load_packs(client, revision)
            except SibError as error:
                logger.debug("the packs cannot be fetched now: %s", error)

    following = asyncio.create_task(follow(await load_packs(client)))
    try:
        yield
    finally:
        following.cancel()
