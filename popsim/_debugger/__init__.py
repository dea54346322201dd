"""`popsim inspect`: the terminal debugger."""
