"""Processors that serve every domain: attribution, notification and exposure."""
