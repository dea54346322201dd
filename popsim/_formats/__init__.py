"""Files of reactions, turned into the keys of a scenario."""
