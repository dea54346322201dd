"""The engine that keeps only the count of each state, and its kernels."""
