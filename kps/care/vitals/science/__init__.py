"""Alarm rules, their evaluation, and the NEWS2 chart."""
