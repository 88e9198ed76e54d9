"""Helpers that several processors share."""
