"""Heartbeats in an ECG, and the variability of their intervals."""
