"""The language of formulas: reading them, computing them, and bounding them."""
