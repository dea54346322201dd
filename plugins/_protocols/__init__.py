"""What the plugins `rules`, `reactions` and `function` are built from."""
