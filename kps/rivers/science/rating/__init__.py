"""Rating curve fitting and shift detection."""
