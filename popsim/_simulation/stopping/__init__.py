"""Finds the very interaction at which a run is to stop."""
