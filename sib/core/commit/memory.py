"""Returns freed memory to the operating system."""

import ctypes
import sys

_trim = getattr(ctypes.CDLL(None), "malloc_trim", None) if sys.platform == "linux" else None


def release_to_system() -> None:
    """Call `malloc_trim`.

    glibc keeps what threads free, which after a flush is most of the heap.
    """
    if _trim:
        _trim(0)
