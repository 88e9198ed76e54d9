"""The checks that a planned write must pass before it is logged."""
