"""Where adapters keep their spools by default."""

import os
from pathlib import Path


def state_folder(name: str) -> Path:
    """Return the folder `sibilla/NAME` under $XDG_STATE_HOME, or under ~/.local/state."""
    state = os.environ.get("XDG_STATE_HOME") or Path.home() / ".local" / "state"
    return Path(state) / "sibilla" / name
