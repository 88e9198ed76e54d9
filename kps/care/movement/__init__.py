"""Bouts of lying, keeping still, walking and running, from a trunk accelerometer."""
