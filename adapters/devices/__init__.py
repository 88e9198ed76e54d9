"""Live links to devices: a package for each transport or maker."""
