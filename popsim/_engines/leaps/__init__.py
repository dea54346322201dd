"""The engine for reaction networks, and its kernels."""
