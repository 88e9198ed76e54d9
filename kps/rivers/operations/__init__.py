"""A hydrologist's operations, shared by the pages and the command line."""
