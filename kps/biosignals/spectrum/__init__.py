"""The spectrum of any signal, and how it changes with time."""
