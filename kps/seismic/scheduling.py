"""Paces the slow processors, so that they leave the broker free for warnings."""

import asyncio
from weakref import WeakKeyDictionary

from sib import Client, Context

_LOCKS: WeakKeyDictionary[Client, asyncio.Lock] = WeakKeyDictionary()


def one_station_at_a_time(kp: Context) -> asyncio.Lock:
    """An earthquake makes every station due at once, and a pick must not queue behind them all."""
    return _LOCKS.setdefault(kp.client, asyncio.Lock())
