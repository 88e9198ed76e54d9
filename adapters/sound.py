"""The released import path of `Profiler`, which is in `adapters.formats.sound_profile`."""

from adapters.formats.sound_profile import Profiler

__all__ = ["Profiler"]
