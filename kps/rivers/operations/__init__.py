"""What a hydrologist decides, whether on a page or the command line."""
