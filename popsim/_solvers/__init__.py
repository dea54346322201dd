"""Answers without sampling: the exact Markov chain, the mean field, and proofs."""
