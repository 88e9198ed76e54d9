"""Password hashes, and the limit on guessing."""

import hashlib
import hmac
import math
import secrets
import time
import unicodedata
from collections.abc import Callable

from sib.core.limits import TooMany
from sib.errors import BadInput

SHORTEST, LONGEST = 10, 1024
_COST = (1 << 15, 8, 3)
"""scrypt's N, r and p, as OWASP advises for 32 MiB. Each hash records its own."""
_WINDOW_S = 900
_MOST_BY_BOTH, _MOST_BY_ADDRESS, _MOST_BY_NAME = 5, 30, 100


def hash_password(password: str) -> str:
    if not SHORTEST <= len(password) <= LONGEST:
        raise BadInput(f"a password must have from {SHORTEST} to {LONGEST} characters")
    return _hash(password, secrets.token_hex(16), *_COST)


def matches(password: str, stored: str | None) -> bool:
    """Check a password. It takes as long without a stored hash, so timing reveals no names."""
    if stored is None:
        _hash(password, "", *_COST)
        return False
    _, n, r, p, salt, _ = stored.split("$")
    return hmac.compare_digest(_hash(password, salt, int(n), int(r), int(p)), stored)


def _hash(password: str, salt: str, n: int, r: int, p: int) -> str:
    # Keyboards differ in how they compose an accented letter.
    typed = unicodedata.normalize("NFKC", password).encode(errors="replace")
    key = hashlib.scrypt(typed, salt=salt.encode(), n=n, r=r, p=p, maxmem=256 * n * r, dklen=32)
    return f"scrypt${n}${r}${p}${salt}${key.hex()}"


class Attempts:
    """Rate-limits failed logins.

    The tightest limit is per name and address together, so that a stranger cannot lock a nurse out.
    """

    def __init__(self, now: Callable[[], float] = time.monotonic) -> None:
        self._now = now
        self._failed: list[tuple[float, str, str]] = []

    def begin(self, name: str, address: str) -> None:
        """Count an attempt as failed until it succeeds, which limits parallel attempts too."""
        now = self._now()
        self._failed = [each for each in self._failed if each[0] > now - _WINDOW_S]
        for most, times in (
            (_MOST_BY_BOTH, [at for at, *who in self._failed if who == [name, address]]),
            (_MOST_BY_ADDRESS, [at for at, _, source in self._failed if source == address]),
            (_MOST_BY_NAME, [at for at, tried, _ in self._failed if tried == name]),
        ):
            if len(times) >= most:
                wait_s = math.ceil(times[-most] + _WINDOW_S - now)
                raise TooMany(
                    f"too many logins have failed: try again in {math.ceil(wait_s / 60)} min",
                    wait_s,
                )
        self._failed.append((now, name, address))

    def succeeded(self, name: str, address: str) -> None:
        self._failed = [each for each in self._failed if each[1:] != (name, address)]
