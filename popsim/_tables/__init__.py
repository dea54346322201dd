"""Transition hooks, run ahead of time and turned into tables."""
