"""The error for an optional dependency that is not installed."""

import shlex
import sys

from sib import BadInput


def missing_extra(extra: str, purpose: str) -> BadInput:
    """Return an error that names the command to install an extra.

    The command uses this environment's pip: any other would look for Sibilla in a package index.
    """
    command = f"{shlex.quote(sys.executable)} -m pip install 'sibilla-space[{extra}]'"
    return BadInput(f"{purpose} needs the extra `{extra}`: {command}")
