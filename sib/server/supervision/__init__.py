"""Runs the bundled processors in child processes, and replaces those that crash or freeze."""
