"""The search for a counterexample and the proof for all n, for `popsim.verify`."""
