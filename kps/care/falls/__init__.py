"""Predicts falls before the impact, and confirms them after it."""
