"""Checks a data folder, rebuilds what it can, and migrates it from older formats."""
