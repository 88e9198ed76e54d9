"""The Nonin Onyx II 9560 pulse oximeter."""
