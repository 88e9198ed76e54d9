"""Network early warning: locates an earthquake from several stations' picks."""
