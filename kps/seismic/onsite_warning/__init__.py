"""On-site early warning: P-wave picks, and an alert at the station."""
