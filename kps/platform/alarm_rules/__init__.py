"""Raises the alarms that packs declare as `sib:AlarmRule`."""
