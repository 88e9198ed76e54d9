"""Plans a client's write into a checked `Change`, ready for the log."""
