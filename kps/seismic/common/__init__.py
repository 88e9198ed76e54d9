"""Helpers that the seismic processors and analyses share."""
