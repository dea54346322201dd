"""The loops that apply tables to a population, and their random numbers."""
