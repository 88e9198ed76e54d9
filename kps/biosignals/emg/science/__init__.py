"""EMG amplitude, spectrum and conduction velocity."""
