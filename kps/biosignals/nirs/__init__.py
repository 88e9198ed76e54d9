"""Haemoglobin changes from near-infrared light, and their slow waves."""
