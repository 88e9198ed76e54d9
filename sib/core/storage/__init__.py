"""The data folder, and the stores that are built from the log."""
