"""Calls into ObsPy, an optional dependency that raises and warns in many ways."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from adapters.common.extras import missing_extra
from sib import BadInput, SibError


@contextmanager
def obspy_reading(what: str, notes: list[str] | None = None) -> Iterator[Any]:
    """Yield the ObsPy module, turning its errors into `BadInput` and warnings into `notes`."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            import obspy

        except ImportError:
            raise missing_extra("seismic", what) from None
        try:
            yield obspy
        except SibError:
            raise
        except Exception as error:
            reason = " ".join(str(error).split())[:200] or type(error).__name__
            raise BadInput(f"it is damaged, or not valid {what}: {reason}") from None
    if notes is not None and (damage := [w for w in caught if "MSEED" in w.category.__name__]):
        notes.append(f"Part of it is damaged: {' '.join(str(damage[0].message).split())[:200]}")
