"""Activity intensity, and the daily activity index."""
