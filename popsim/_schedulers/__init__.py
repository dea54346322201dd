"""Who meets whom: uniformly random pairs, a graph's edges, recorded contacts, or a plugin's own pairs."""
