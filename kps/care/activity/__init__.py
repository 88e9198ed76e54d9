"""How intense a patient's activity is, through the day."""
