"""The protocols through which clients reach the broker."""
