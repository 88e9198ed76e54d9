"""Ontology packs: reading their Turtle, validating it, and the set that a space holds."""
