"""Readers for seismic file formats."""
