"""Helpers that the river processors and pages share."""
