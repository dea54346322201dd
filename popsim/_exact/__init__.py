"""Answers without sampling (`solve`, `verify` and `mean_field`), and the export to SBML."""
