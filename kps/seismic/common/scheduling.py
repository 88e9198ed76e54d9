"""Paces the slow processors, so that they leave the broker free for warnings."""

import asyncio
from weakref import WeakKeyDictionary

from sib import Client, Context

_LOCKS: WeakKeyDictionary[Client, asyncio.Lock] = WeakKeyDictionary()


def one_station_at_a_time(kp: Context) -> asyncio.Lock:
    """Return the processor's lock.

    An earthquake makes all stations due, and picks must not wait.
    """
    return _LOCKS.setdefault(kp.client, asyncio.Lock())
