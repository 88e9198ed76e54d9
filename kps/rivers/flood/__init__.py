"""Flood warnings and gauge alarms."""
