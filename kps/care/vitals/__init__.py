"""Alarms on vital signs that know the context, NEWS2, and alarms on devices."""
