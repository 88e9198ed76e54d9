"""The constants on which adapters and processors must agree."""

STANDARD_GRAVITY = 9.80665
"""1 g, in m/s²."""
