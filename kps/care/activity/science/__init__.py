"""Activity intensity and the calibration of its threshold."""
