"""Maintenance of a data folder: snapshots, export, erasure and retention."""
