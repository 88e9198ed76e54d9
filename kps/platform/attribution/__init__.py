"""Credits each reading to whoever had the device at the time."""
