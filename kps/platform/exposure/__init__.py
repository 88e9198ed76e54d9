"""Who lives within the area of a hazard, and the map that shows it."""
