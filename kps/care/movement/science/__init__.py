"""Step detection and posture classification."""
