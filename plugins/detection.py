"""Detection: is there a source at all?"""

from typing import Literal

from .popcomp import PopComp

__all__ = ["Detection"]


class Detection(PopComp):
    """PopComp with the one color U: agents learn whether there is any source."""

    def __init__(self, levels: int | Literal["auto"] = "auto") -> None:
        super().__init__(levels, colors=["U"])
