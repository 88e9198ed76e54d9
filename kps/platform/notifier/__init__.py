"""Tells people of every processor's alarms."""
