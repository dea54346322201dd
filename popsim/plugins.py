"""Stands in for the `popsim.plugins` package in a source checkout.

A wheel has the real package in this place, which Python prefers to this module.
"""

from pathlib import Path

__path__ = [str(Path(__file__).parents[1] / "plugins")]
