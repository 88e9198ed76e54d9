"""Daily means and extremes of stage and discharge."""
