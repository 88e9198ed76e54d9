"""Screens stages and converts them to discharge."""
