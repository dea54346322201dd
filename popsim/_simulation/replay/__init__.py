"""What a run keeps so that it can go back: its state, snapshots of that, and the user's changes."""
