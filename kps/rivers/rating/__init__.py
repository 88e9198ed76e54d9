"""Checks gaugings against the rating curve, and drafts new curves."""
