"""The parts of the vitals processor that raise, close and correct alarms."""
