"""Who meets whom: uniform pairs, graphs, recorded contacts and blocks of pairs."""
