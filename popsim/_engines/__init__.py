"""The engines, which apply a protocol's tables to a population, and the clocks that tell a run's time.

`interface.py` says what a run asks of an engine, and `kinds.py` lists the engines by name.
"""
