"""EMG cleaning, trunk inclination, phase detection and the decision rules."""
