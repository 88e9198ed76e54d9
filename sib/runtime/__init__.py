"""Declares and runs knowledge processors, on top of the client."""
