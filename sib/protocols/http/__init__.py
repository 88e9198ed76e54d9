"""Authentication, limits, errors and page rendering for every HTTP route."""
