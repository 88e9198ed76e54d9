"""A clinic visit: its uploaded files, forms, history and pages."""
