"""What packs do to data: conclusions that are maintained around each change, and shapes."""
