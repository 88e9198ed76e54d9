"""Helpers that the home-care processors share."""
