"""Runs SPARQL queries within a client's grant and the limits."""
