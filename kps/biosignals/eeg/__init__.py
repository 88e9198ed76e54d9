"""The band powers and entropies of an EEG over time."""
