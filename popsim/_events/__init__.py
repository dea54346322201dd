"""Events: what each action does to a run, to a solver and to an export, and the order in which they come."""
