"""The Smart Space Access Protocol, for Smart-M3 knowledge processors."""

from sib.protocols.ssap.server import listening

__all__ = ["listening"]
