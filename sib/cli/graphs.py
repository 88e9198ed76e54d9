"""Graphs as people name them on the command line."""


def graph_iri(name: str) -> str:
    """Return a graph's IRI, given in full, in angle brackets, or prefixed as in `subject:p1`."""
    from ontology import PREFIXES

    prefix, colon, rest = name.partition(":")
    return PREFIXES[prefix] + rest if colon and prefix in PREFIXES else name.strip("<>")
