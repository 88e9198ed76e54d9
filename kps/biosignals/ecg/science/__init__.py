"""Beat detection, signal quality and heart rate variability."""
