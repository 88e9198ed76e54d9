"""The broker's side of processors: their triggers, inboxes and checkpoints."""
