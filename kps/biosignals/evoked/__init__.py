"""Evoked potentials: the average of the EEG after a repeated stimulus."""
