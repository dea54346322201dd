"""`Model` and `Agent`, which users hold, and the `Session` that does their work."""
