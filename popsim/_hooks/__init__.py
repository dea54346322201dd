"""Plugins: the specifications of the hooks, their registry, `Setup`, and the cache of tables."""
