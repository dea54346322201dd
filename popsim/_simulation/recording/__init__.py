"""When a run takes its records, what is in one, and the history that keeps them."""
