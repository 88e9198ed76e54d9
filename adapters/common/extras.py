"""What to say when an optional dependency is not installed."""

import shlex
import sys

from sib import BadInput


def missing_extra(extra: str, purpose: str) -> BadInput:
    """Only this environment's pip has Sibilla already: another would look for it in an index."""
    command = f"{shlex.quote(sys.executable)} -m pip install 'sibilla-space[{extra}]'"
    return BadInput(f"{purpose} needs the extra `{extra}`: {command}")
