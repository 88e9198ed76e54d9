"""Breathing rate and sound level estimation."""
