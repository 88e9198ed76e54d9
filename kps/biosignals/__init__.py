"""Clinic processors: ECG, EEG, EMG, evoked potentials, NIRS, spectra and flexion-relaxation."""
