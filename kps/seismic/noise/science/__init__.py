"""Noise spectra, Peterson's models and the H/V ratio."""
