"""The amplitude, spectrum and conduction velocity of surface EMG, and how they show fatigue."""
