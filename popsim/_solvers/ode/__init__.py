"""The rate equations, for `popsim.mean_field`."""
