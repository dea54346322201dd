"""What all code compiled by Numba shares: the decorators and their cache, random bits, and variates."""
