"""The channels of a `sib:SoundProfile`, shared by the code that writes and reads one."""

PROFILE_HZ = 20
BAND_EDGES_HZ = (40, 80, 120, 160, 200, 250, 310, 380, 460, 560, 700, 900, 1250, 1700)
FLOOR_DB = -150.0
"""The level of digital silence, and of a band above half the sampling rate."""

MEAN, LEVEL, HIGHEST, LOWEST, CLIPPED, VOICING = range(6)
BANDS = slice(6, None)
CHANNELS = [
    "mean",
    "level (dBFS)",
    "highest",
    "lowest",
    "clipped",
    "voicing",
    *(f"{low} Hz (dBFS)" for low in BAND_EDGES_HZ[:-1]),
]
"""Full scale is 1, and 0 dBFS a mean square of 1. The level excludes the frame's mean."""
