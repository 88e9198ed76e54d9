"""Readers for the files that health recorders save."""
