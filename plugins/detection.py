"""Detection: is there a source at all?"""

from typing import Literal

from .popcomp import PopComp

__all__ = ["Detection"]


class Detection(PopComp):
    """PopComp with the one color U: agents learn whether there is any source.

    This is the protocol `detection`. Its states are named U0 for a source, U1, U2 and so on, and N for a
    neutral agent.

    Args:
        levels: The last level, from 1 to 200, or "auto", as for `PopComp`.

    Raises:
        OptionError: If `levels` is out of range.

    Examples:
        >>> scenario = {"n": 100, "protocol": "detection", "initial": {"U0": 1}, "run": {"until": 9}}
        >>> model = popsim.load(scenario, seed=1)
        >>> model.meet(0, 7).after[1]
        State(level=1, color='U')
    """

    def __init__(self, levels: int | Literal["auto"] = "auto") -> None:
        super().__init__(levels, colors=["U"])
