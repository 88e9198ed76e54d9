"""Graphs as people name them on the command line."""


def graph_iri(name: str) -> str:
    """It may be in angle brackets, or as short as `sib query` prints it: `subject:p1`."""
    from ontology import PREFIXES

    prefix, colon, rest = name.partition(":")
    return PREFIXES[prefix] + rest if colon and prefix in PREFIXES else name.strip("<>")
