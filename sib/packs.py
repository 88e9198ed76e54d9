"""Gives a processor, an adapter or a script the ontology packs of its broker.

Afterwards `ontology.properties()` and the file readers know the packs' properties.
"""

from sib.client.packs import following_packs, load_packs

__all__ = ["following_packs", "load_packs"]
