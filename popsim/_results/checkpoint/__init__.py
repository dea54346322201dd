"""A run's state as a file, and the migrations of earlier formats."""
