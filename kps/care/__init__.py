"""Home-care processors: vital signs, activity, falls and breathing."""
