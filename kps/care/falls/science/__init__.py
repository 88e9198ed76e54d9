"""Fall prediction, confirmation and scoring."""
