"""The engine that keeps the state of every agent, and its kernels."""
