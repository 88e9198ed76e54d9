"""Alarms for patients who live within the area of a hazard, and the map."""
