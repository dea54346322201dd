"""`popsim reproduce`: the claims of the PopComp paper, each put to the test."""
