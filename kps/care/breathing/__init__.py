"""The breathing rate and the sound level, from a nasal microphone or a stethoscope."""
