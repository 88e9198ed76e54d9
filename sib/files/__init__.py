"""Recognises, imports and replays recordings."""
