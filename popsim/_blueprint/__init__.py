"""From a scenario as written to a frozen `Blueprint`, which any number of runs share."""
