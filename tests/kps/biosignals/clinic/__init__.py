"""The clinic's processors and pages. It is a package so that they share one real broker."""
