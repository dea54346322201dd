"""`popsim view`: the browser page."""
