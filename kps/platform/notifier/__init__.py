"""Notifies people of every processor's alarms."""
