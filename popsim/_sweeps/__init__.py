"""Many trials over a grid of scenarios."""
