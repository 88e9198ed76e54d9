"""Tokens and logins. Only hashes are stored, and through the log like all state.

credential/NAME    its role, and its password's hash if it is a login
granted/NAME       in each graph that it is granted, so that erasing a subject erases these too
secret/HASH        the name and expiry of a token or a session
issued/NAME/HASH   the same by name, for revoking
"""

import asyncio
import hashlib
import math
import re
import secrets
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator
from contextlib import asynccontextmanager, contextmanager
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from functools import lru_cache
from typing import NamedTuple

from sib.base import wire
from sib.core.auth import passwords
from sib.core.change import Change
from sib.core.grants import ANYONE, BUNDLED, SYSTEM, Grant, Role
from sib.core.storage.state import StateStore
from sib.core.writes.draft import Step, Write
from sib.core.writes.records import SetState
from sib.errors import BadInput, Conflict, NotFound, SibError, Unauthenticated, Unavailable

_CREDENTIAL, _GRANTED, _SECRET, _ISSUED = "credential/", "granted/", "secret/", "issued/"
_PREFIX = "sib_"
_NAME = re.compile(r"\w(?:[\w .@'-]{0,62}[\w.])?")
_RESERVED = {SYSTEM.name, ANYONE.name, BUNDLED.name, "ssap"}
_MOST_SESSIONS = 1000
"""The most sessions of one credential. The oldest are ended first."""

Ended = Callable[[Callable[[Grant], bool], SibError], None]


@dataclass(frozen=True)
class Credential:
    grant: Grant
    is_login: bool
    created: datetime


class _Unset(SetState):
    """Deletes a state entry, even on a full disk, so that revoking always works."""

    frees_space = True


class _Stored(NamedTuple):
    role: str
    everything: bool
    created: float
    password: str | None


class Credentials:
    """Creates, checks and revokes credentials.

    `ended` is called with the grants that were revoked.
    """

    def __init__(
        self, state: StateStore, write: Callable[[Write], Awaitable[int]], ended: Ended
    ) -> None:
        self._state = state
        self._commit = write
        self._ended = ended
        self._unstored: dict[str, tuple[Grant, float]] = {}
        self._waits: dict[asyncio.Timeout, Grant] = {}
        self._attempts = passwords.Attempts()
        self._changing = asyncio.Lock()
        self._hashing = asyncio.Semaphore(2)
        self._holder = lru_cache(4096)(self._read_holder)

    def authenticate(self, token: str | None) -> Grant:
        return self._check(token)[0]

    def authenticate_client(self, token: str | None) -> Grant:
        """Authenticate a permanent token.

        A session's token is refused, or it could renew itself.
        """
        grant, expires = self._check(token)
        if expires != math.inf:
            raise Unauthenticated("this needs the token that `sib token create` gave")
        return grant

    def listed(self) -> list[Credential]:
        names = [key.removeprefix(_CREDENTIAL) for key, _, _ in self._state.scan(_CREDENTIAL)]
        return [
            Credential(
                self._grant(name, stored),
                stored.password is not None,
                datetime.fromtimestamp(stored.created, UTC),
            )
            for name in names
            if (stored := self._stored(name))
        ]

    async def create(self, grant: Grant, *, replace: bool = False) -> str:
        token = _new_token()
        await self._store(grant, None, _issuing(grant.name, token, math.inf), replace)
        return token

    async def create_login(self, grant: Grant, password: str, *, replace: bool = False) -> None:
        _check_person(grant)
        async with self._hashing:
            hashed = await asyncio.to_thread(passwords.hash_password, password)
        await self._store(grant, hashed, [], replace)

    async def revoke(self, name: str) -> None:
        async with self._changing:
            if not self.exists(name):
                raise NotFound(f"there is no credential {name[:80]!r}: see `sib token list`")
            await self._write(self._removing(name))
            self._end_all(name)

    async def log_in(self, name: str, password: str, address: str) -> Grant:
        """Check a name and password. A token is accepted as the password, with any name."""
        name = name.strip()[:80]
        if password.strip().startswith(_PREFIX) and self._lookup(password.strip()):
            return _check_person(self.authenticate_client(password.strip()))
        self._attempts.begin(name, address)
        stored = self._stored(name) if _NAME.fullmatch(name) else None
        async with self._hashing:
            right = await asyncio.to_thread(
                passwords.matches, password, stored.password if stored else None
            )
        if not right or stored is None or stored != self._stored(name):
            raise Unauthenticated("the name or the password is wrong")
        self._attempts.succeeded(name, address)
        return self._grant(name, stored)

    async def open_session(self, grant: Grant, seconds: float) -> str:
        """Issue an expiring token for a grant that has just been authenticated."""
        token, now, proved = _new_token(), time.time(), self._stored(grant.name)
        async with self._changing:
            if proved is None or proved != self._stored(grant.name):
                raise _revoked()
            held = sorted((at, digest) for digest, at in self._issued(grant.name) if at != math.inf)
            old = [
                d for n, (at, d) in enumerate(held) if at < now or n <= len(held) - _MOST_SESSIONS
            ]
            steps = [step for digest in old for step in _withdrawing(grant.name, digest)]
            try:
                await self._write([*steps, *_issuing(grant.name, token, now + seconds)])
            except Unavailable:
                # With the disk full, people must still be able to log in and look.
                self._unstored[_digest(token)] = (_in_session(grant, _digest(token)), now + seconds)
        return token

    async def close_session(self, token: str) -> None:
        digest, found = _digest(token), self._lookup(token)
        if found and found[1] != math.inf:
            if not self._unstored.pop(digest, None):
                await self._write(_withdrawing(found[0].name, digest))
            self._end_session(digest)

    @contextmanager
    def temporary_token(self, grant: Grant) -> Iterator[str]:
        """Issue an in-memory token for the block, for the broker's own worker and pages."""
        token = _new_token()
        self._unstored[_digest(token)] = (grant, math.inf)
        try:
            yield token
        finally:
            self._unstored.pop(_digest(token), None)

    @asynccontextmanager
    async def until_revoked(self, grant: Grant) -> AsyncIterator[None]:
        """Interrupts the block if the credential is revoked meanwhile."""
        try:
            async with asyncio.timeout(None) as wait:
                self._waits[wait] = grant
                try:
                    yield
                finally:
                    self._waits.pop(wait, None)
        except TimeoutError:
            if wait.expired():
                raise _revoked() from None
            raise

    def exists(self, name: str) -> bool:
        return bool(_NAME.fullmatch(name) and self._stored(name))

    def is_processor(self, name: str) -> bool:
        stored = self._stored(name)
        return name == BUNDLED.name or (stored is not None and stored.role == Role.PROCESSOR)

    def forget_subject(self, graph: str) -> None:
        """Take an erased subject out of the grants that are held only in memory."""
        for digest, (grant, expires) in list(self._unstored.items()):
            if grant.graphs and graph in grant.graphs:
                self._unstored[digest] = (replace(grant, graphs=grant.graphs - {graph}), expires)

    def knows(self, token: str) -> bool:
        return self._lookup(token) is not None

    def follow(self, changes: list[Change], own: bool) -> None:
        """Invalidate the cache after these changes, and apply revocations made by other brokers."""
        for part in (part for change in changes for part in change.parts.values()):
            for key, value in part.state.items():
                if key.startswith((_CREDENTIAL, _GRANTED, _SECRET)):
                    self._holder.cache_clear()
                    if not own and key.startswith(_CREDENTIAL):
                        self._end_all(key.removeprefix(_CREDENTIAL))
                    elif not own and key.startswith(_SECRET) and value is None:
                        self._end_session(key.removeprefix(_SECRET))

    def _end_session(self, digest: str) -> None:
        self._ended(lambda grant: grant.session == digest, Unauthenticated("the session has ended"))

    def _check(self, token: str | None) -> tuple[Grant, float]:
        if not token:
            raise Unauthenticated("this needs a token: send `Authorization: Bearer TOKEN`")
        found = self._lookup(token)
        if found is None:
            raise Unauthenticated("the token is wrong or revoked: ask an admin for a new one")
        if found[1] < time.time():
            raise Unauthenticated("the token has expired: ask for a new one, or log in again")
        return found

    def _lookup(self, token: str) -> tuple[Grant, float] | None:
        digest = _digest(token)
        return self._unstored.get(digest) or self._holder(digest)

    def _read_holder(self, digest: str) -> tuple[Grant, float] | None:
        if (secret := self._state.get(_SECRET + digest)) is None:
            return None
        name, expires = wire.unpack(secret)
        stored = self._stored(name)
        return (_in_session(self._grant(name, stored), digest), expires) if stored else None

    def _stored(self, name: str) -> _Stored | None:
        packed = self._state.get(_CREDENTIAL + name)
        return None if packed is None else _Stored(*wire.unpack(packed))

    def _grant(self, name: str, stored: _Stored) -> Grant:
        return Grant(name, Role(stored.role), None if stored.everything else self._graphs(name))

    def _graphs(self, name: str) -> frozenset[str]:
        key = _GRANTED + name
        return frozenset(graph for found, graph, _ in self._state.scan(key) if found == key)

    def _issued(self, name: str) -> list[tuple[str, float]]:
        entries = self._state.scan(f"{_ISSUED}{name}/")
        return [(key.rpartition("/")[2], wire.unpack(expires)) for key, _, expires in entries]

    async def _store(
        self, grant: Grant, password: str | None, issuing: list[Step], replace: bool
    ) -> None:
        name = grant.name
        if not _NAME.fullmatch(name) or name in _RESERVED:
            raise BadInput(
                f"{name[:80]!r} cannot name a credential: choose another, of up to 64 letters, "
                "digits, spaces and .@'-_"
            )
        if grant.role is Role.ADMIN and grant.graphs is not None:
            raise BadInput("an admin reaches every subject: name none, or choose another role")
        stored = _Stored(grant.role.value, grant.graphs is None, time.time(), password)
        async with self._changing:
            exists = self._stored(name) is not None
            if exists and not replace:
                raise Conflict(f"the credential {name!r} exists: replace it, or use another name")
            await self._write(
                [
                    *self._removing(name),
                    SetState(_CREDENTIAL + name, wire.pack(stored)),
                    *(SetState(_GRANTED + name, b"1", graph) for graph in grant.graphs or ()),
                    *issuing,
                ]
            )
            if exists:
                self._end_all(name)

    def _removing(self, name: str) -> list[Step]:
        return [
            _Unset(_CREDENTIAL + name, None),
            *(SetState(_GRANTED + name, None, graph) for graph in self._graphs(name)),
            *(step for digest, _ in self._issued(name) for step in _withdrawing(name, digest)),
        ]

    def _end_all(self, name: str) -> None:
        self._unstored = {d: held for d, held in self._unstored.items() if held[0].name != name}
        for wait in [wait for wait, grant in self._waits.items() if grant.name == name]:
            del self._waits[wait]
            wait.reschedule(0)
        self._ended(lambda grant: grant.name == name, _revoked())

    async def _write(self, steps: list[Step]) -> None:
        await self._commit(Write(steps, SYSTEM))


def _issuing(name: str, token: str, expires: float) -> list[Step]:
    return [
        SetState(_SECRET + _digest(token), wire.pack((name, expires))),
        SetState(f"{_ISSUED}{name}/{_digest(token)}", wire.pack(expires)),
    ]


def _withdrawing(name: str, digest: str) -> list[Step]:
    return [_Unset(_SECRET + digest, None), SetState(f"{_ISSUED}{name}/{digest}", None)]


def _check_person(grant: Grant) -> Grant:
    if grant.role in (Role.DEVICE, Role.PROCESSOR):
        raise BadInput(f"a {grant.role.value} cannot log in: the console is for people")
    return grant


def _in_session(grant: Grant, digest: str) -> Grant:
    return replace(grant, session=digest)


def _revoked() -> Unauthenticated:
    return Unauthenticated("the credential was revoked: ask an admin for a new one")


def _new_token() -> str:
    return _PREFIX + secrets.token_urlsafe(32)


def _digest(token: str) -> str:
    """Hash a token. It has 256 random bits, so it needs no slow hash."""
    return hashlib.sha256(token.encode(errors="replace")).hexdigest()
