"""Logs planned writes, applies them to the stores, and recovers after a stop."""
