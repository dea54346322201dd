"""Questions about the past of a run, answered by replaying it."""
