"""The shipped plugins. They use only the public API of popsim."""
