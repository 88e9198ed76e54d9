"""A space's snapshots, in JetStream's object store. The newest and the stream rebuild a broker.

Each has a bucket of its own, since only deleting a bucket frees all of its bytes at once.
"""

import json
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from nats.js import api
from nats.js.errors import APIError, NotFoundError

from sib.core.cluster.stream import Stream, reaching, with_retries

_TRANSFER_S = 30
_OBJECT = "snapshot.zip"


class Stored(NamedTuple):
    position: int
    erasures: int
    taken_ms: int

    @classmethod
    def now(cls, position: int, erasures: int) -> "Stored":
        return cls(position, erasures, round(time.time() * 1000))


class Snapshots:
    def __init__(self, stream: Stream, identity: str) -> None:
        self._client = stream.client
        self._jetstream = stream.client.jetstream(timeout=_TRANSFER_S)
        self._replicas = stream.cluster.replicas
        self._prefix = f"sibilla-{stream.cluster.space}-{identity[:8]}_"

    async def newest(self) -> Stored | None:
        for stored in sorted(await self._begun(), reverse=True):
            async with reaching():
                with suppress(NotFoundError):  # its upload has not ended, or never will
                    bucket = await self._jetstream.object_store(self._bucket(stored))
                    await bucket.get_info(_OBJECT)
                    return stored
        return None

    async def put(self, path: Path, stored: Stored) -> None:
        name, config = self._bucket(stored), api.ObjectStoreConfig(replicas=self._replicas)
        bucket = await with_retries(lambda: self._jetstream.create_object_store(name, config))
        async with reaching():
            with path.open("rb") as file:
                await bucket.put(_OBJECT, file)

    async def fetch(self, stored: Stored, path: Path) -> None:
        async with reaching():
            bucket = await self._jetstream.object_store(self._bucket(stored))
            with path.open("wb") as file:
                await bucket.get(_OBJECT, writeinto=file)

    async def delete_before(self, kept: Stored) -> None:
        for stored in await self._begun():
            if stored < kept:
                async with reaching():
                    with suppress(NotFoundError):
                        await self._jetstream.delete_object_store(self._bucket(stored))

    def _bucket(self, stored: Stored) -> str:
        return self._prefix + "_".join(map(str, stored))

    async def _begun(self) -> list[Stored]:
        prefix, names = f"OBJ_{self._prefix}", await self._stream_names()
        return [
            Stored(*map(int, name.removeprefix(prefix).split("_")))
            for name in names
            if name.startswith(prefix)
        ]

    async def _stream_names(self) -> list[str]:
        """Lists all of the account's streams. JetStream gives 1,024 names at a time."""
        names: list[str] = []
        while True:
            request = json.dumps({"offset": len(names)}).encode()
            async with reaching():
                reply = await self._client.request("$JS.API.STREAM.NAMES", request, timeout=2)
                if "error" in (page := json.loads(reply.data)):
                    raise APIError.from_error(page["error"])
            names += page.get("streams") or []
            if not page.get("streams") or len(names) >= page["total"]:
                return names
