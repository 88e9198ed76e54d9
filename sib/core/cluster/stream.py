"""A space's JetStream stream: groups of entries, each appended only if it follows the last."""

import asyncio
import base64
import json
import logging
import ssl
import uuid
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, suppress
from typing import NamedTuple, TypeVar

import nats.errors
from nats.aio.client import Client
from nats.aio.msg import Msg
from nats.js import api
from nats.js.errors import APIError, NotFoundError

from sib.base import wire
from sib.core.cluster.settings import Cluster
from sib.core.log import Entry
from sib.core.storage.folder import FORMAT_VERSION, check_version
from sib.errors import BadInput, SibError, Unavailable

T = TypeVar("T")
logger = logging.getLogger(__name__)

_REPLY_S = 1.0
_SETUP_S = 30.0
_ENVELOPE_BYTES = 1024
_PADDING_BYTES = 17 << 20
_WRONG_LAST_SEQUENCE = (10071, 10164)
_NO_MESSAGE = 10037
_NOT_CLUSTERED = 10074


class LeftBehind(SibError):
    """The stream no longer holds the changes that this broker needs next."""

    def __str__(self) -> str:
        return "this broker is too far behind: start it again, and it will take a snapshot"


class Group(NamedTuple):
    after: int
    """The number of the entry before its first."""
    attempt: bytes
    """An id by which its sender recognises it if the reply was lost."""
    body: bytes | list[int]
    """The entries; or the positions of the messages that hold them, if they fill several."""


class Stream:
    """A *position* is a message's number in the stream, which has holes."""

    def __init__(self, client: Client, cluster: Cluster) -> None:
        self.client = client
        self.cluster = cluster
        self.jetstream = client.jetstream(timeout=_REPLY_S)
        self.name = f"sibilla-{cluster.space}"
        self._root = f"sibilla.{cluster.space}"

    @classmethod
    async def connect(cls, cluster: Cluster) -> "Stream":
        client, failures = Client(), list[Exception]()

        async def note(error: Exception) -> None:
            failures[:] = [error]

        async def lost() -> None:
            if client.is_reconnecting:
                logger.warning("the connection to NATS is lost, and is being made again")

        if cluster.credentials and not cluster.credentials.is_file():
            raise BadInput(f"the NATS credentials {cluster.credentials} are not there")
        connecting = client.connect(
            cluster.log,
            name="sibilla",
            tls=_tls(cluster),
            user_credentials=str(cluster.credentials) if cluster.credentials else None,
            error_cb=note,
            disconnected_cb=lost,
            connect_timeout=1,
            reconnect_time_wait=1,
            max_reconnect_attempts=-1,
            ping_interval=1,  # so that a frozen server is soon given up
            max_outstanding_pings=2,
        )
        try:
            await asyncio.wait_for(connecting, 5)
        except (TimeoutError, OSError, ValueError, nats.errors.Error) as error:
            cause = failures[0] if failures else error
            raise Unavailable(
                f"NATS cannot be reached ({cause!r}): check --log, its credentials and its TLS"
            ) from None
        return cls(client, cluster)

    async def close(self) -> None:
        with suppress(nats.errors.Error, OSError, TimeoutError):
            await asyncio.wait_for(self.client.close(), 2)

    async def identity(self) -> str:
        """Return the stream's identity, creating it if needed. A recreated stream has a new one."""
        config = api.StreamConfig(
            name=self.name,
            subjects=[f"{self._root}.log.*"],
            num_replicas=self.cluster.replicas,
            storage=api.StorageType.FILE,
            discard=api.DiscardPolicy.NEW,
            republish=api.RePublish(src=f"{self._root}.log.group", dest=f"{self._root}.appended"),
            metadata={"identity": uuid.uuid4().hex, "format": str(FORMAT_VERSION)},
        )

        async def found_or_made() -> api.StreamInfo:
            with suppress(NotFoundError):
                return await self.jetstream.stream_info(self.name)
            try:
                return await self.jetstream.add_stream(config)
            except APIError as error:
                if error.err_code != _NOT_CLUSTERED:
                    raise
            raise BadInput(
                f"`replicas` is {self.cluster.replicas}, but this NATS server is in no cluster: "
                "start more servers, or set SIB_CLUSTER_REPLICAS=1"
            )

        found = (await with_retries(found_or_made)).config
        said = found.metadata or {}
        check_version(f"the stream {self.name}", said.get("format", ""))
        if said["format"] != str(FORMAT_VERSION):  # so that an older broker refuses to join
            found.metadata = {**said, "format": str(FORMAT_VERSION)}
            await with_retries(lambda: self.jetstream.update_stream(found))
        return said["identity"]

    async def group(self, after: int, entries: list[Entry]) -> Group:
        """Build a group.

        Large entries go ahead in parts, which count only once the group names them.
        """
        body = wire.pack([(entry.change, entry.id) for entry in entries])
        size = self.client.max_payload - _ENVELOPE_BYTES
        if len(body) <= size:
            return Group(after, uuid.uuid4().bytes, body)
        parts = []
        for start in range(0, len(body), size):
            async with reaching():
                part = body[start : start + size]
                parts.append((await self.jetstream.publish(f"{self._root}.log.part", part, 5)).seq)
        return Group(after, uuid.uuid4().bytes, parts)

    async def entries(self, group: Group) -> list[Entry]:
        if isinstance(group.body, bytes):
            return [Entry(*each) for each in wire.unpack(group.body)]
        parts = []
        for position in group.body:
            found = await self._message(position, "part")
            if found is None or found.seq != position:
                raise LeftBehind
            parts.append(found.data or b"")
        return [Entry(*each) for each in wire.unpack(b"".join(parts))]

    async def append(self, group: Group, position: int) -> int | None:
        """Append a group and return its position, or None if the stream has moved on."""
        expected = {api.Header.EXPECTED_LAST_SUBJECT_SEQUENCE.value: str(position)}
        async with reaching():
            try:
                subject = f"{self._root}.log.group"
                return (
                    await self.jetstream.publish(subject, wire.pack(group), headers=expected)
                ).seq
            except APIError as error:
                if error.err_code in _WRONG_LAST_SEQUENCE:
                    return None
                raise

    async def following(self, position: int) -> tuple[int, Group] | None:
        found = await self._message(position + 1, "group")
        return None if found is None else (found.seq or 0, Group(*wire.unpack(found.data or b"")))

    async def on_append(self, tell: Callable[[int, int, bytes], None]) -> None:
        """Subscribe to appends, best effort.

        `tell` gets the previous position, the new one and the group.
        """

        async def heard(message: Msg) -> None:
            said = message.headers or {}
            tell(int(said["Nats-Last-Sequence"]), int(said["Nats-Sequence"]), message.data)

        await self.client.subscribe(f"{self._root}.appended", cb=heard)

    async def pad(self) -> None:
        """Pad the stream to the end of its last block, because NATS frees only whole blocks."""
        size = self.client.max_payload - _ENVELOPE_BYTES
        async with reaching():
            for _ in range(0, _PADDING_BYTES, size):
                await self.jetstream.publish(f"{self._root}.log.padding", bytes(size), 5)

    async def purge(self, before: int) -> None:
        await with_retries(lambda: self.jetstream.purge_stream(self.name, seq=before))

    async def _message(self, position: int, kind: str) -> api.RawStreamMsg | None:
        request = {"seq": position, "next_by_subj": f"{self._root}.log.{kind}"}
        async with reaching():
            reply = await self.client.request(
                f"$JS.API.STREAM.MSG.GET.{self.name}", json.dumps(request).encode(), _REPLY_S
            )
            said = json.loads(reply.data)
            if "message" in said:
                found = said["message"]
                return api.RawStreamMsg(seq=found["seq"], data=base64.b64decode(found["data"]))
            if said["error"].get("err_code") == _NO_MESSAGE:
                return None
            raise APIError.from_error(said["error"])


@asynccontextmanager
async def reaching() -> AsyncIterator[None]:
    try:
        yield
    except (nats.errors.Error, TimeoutError) as error:
        reason = getattr(error, "description", None) or str(error) or "no reply"
        raise Unavailable(
            f"the cluster's log cannot be reached ({reason}): most of its NATS servers must run"
        ) from None


async def with_retries(call: Callable[[], Awaitable[T]]) -> T:
    """Retry a call for as long as a leader election may take."""
    deadline = asyncio.get_running_loop().time() + _SETUP_S
    while True:
        try:
            async with reaching():
                return await call()
        except Unavailable:
            if asyncio.get_running_loop().time() > deadline:
                raise
        await asyncio.sleep(0.25)


def _tls(cluster: Cluster) -> ssl.SSLContext | None:
    if not (cluster.tls_ca or cluster.tls_cert):
        return None
    try:
        context = ssl.create_default_context(cafile=cluster.tls_ca)
        if cluster.tls_cert:
            context.load_cert_chain(cluster.tls_cert, cluster.tls_key)
    except OSError as error:
        raise BadInput(f"the cluster's TLS files cannot be used: {error}") from None
    return context
