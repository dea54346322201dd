"""The exact Markov chain of the counts, for `popsim.solve`."""
