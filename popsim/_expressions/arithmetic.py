"""Numbers, as a scenario may write them: plain, as arithmetic in n, or as a percentage."""

import math
import numbers
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from popsim import _limits
from popsim._expressions.expression import Expression
from popsim._expressions.syntax import is_whole

_GROUPED_THOUSANDS = re.compile(r"\d{1,3}([ '’]\d{3})+")  # as in 1 000 000 or 1'000


def number(value: Any, n: int | None, whole: float = 1) -> int | float:
    """A finite number from a number, a formula in n, or a percentage of `whole`."""
    result = value
    if isinstance(value, str):
        source = value.strip()
        if source.lower().lstrip("+-.") in ("inf", "infinity", "nan"):
            raise ValueError(f"expected a finite number, not {source}")
        if _GROUPED_THOUSANDS.fullmatch(source):
            source = re.sub(r"\D", "", source)
        expression = Expression(source)
        known = {} if n is None else {"n": n, "N": n}
        unknown_names = [name for name in expression.names if name not in known]
        if unknown_names:
            expected = "a number" if n is None else "a number or arithmetic in n"
            raise ValueError(f"expected {expected}, but {unknown_names[0]!r} is not one")
        result = expression(known, whole)
        if type(result) is int and abs(result) <= _limits.MAGNITUDE and not is_whole(expression.tree):
            result = float(result)  # 1.0 and n/2 are floats to a plugin, whatever their values
    if isinstance(result, bool | np.bool_) or not isinstance(result, numbers.Real):
        raise ValueError(f"expected a number, not {shown(value)}")
    if not -_limits.MAGNITUDE <= result <= _limits.MAGNITUDE:  # type: ignore[operator]
        raise ValueError(
            f"expected a finite number up to {_limits.MAGNITUDE:g}, the limit, not {shown(value)}"
        )
    return int(result) if isinstance(result, numbers.Integral) else float(result)


def names_n(value: object) -> bool:
    """Whether the value is text in which n or N occurs as a word."""
    return isinstance(value, str) and bool(re.search(r"\b[nN]\b", value))


def depends_on_n(amount: object) -> bool:
    """Whether a written amount is a formula in n, or a percentage."""
    return names_n(amount) or (isinstance(amount, str) and bool(re.search("[%％]", amount)))


def integer(value: Any, n: int | None) -> int:
    """A whole number. A formula in n is rounded; a fraction written out is refused."""
    _refuse_dotted_thousands(value)
    result = number(value, n)
    if not names_n(value) and not math.isclose(result, round(result), rel_tol=1e-15):
        raise ValueError(f"expected a whole number, not {shown(value)}")
    return round(result)


def amount_of_agents(value: Any, n: int) -> float:
    """A written number of agents, such as 300, n/3 or 5%, before it is rounded."""
    _refuse_dotted_thousands(value)
    amount = number(value, n, whole=n)
    if amount < 0:
        raise ValueError(f"expected a count that is not negative, not {shown(value)}")
    if 0 < amount < 1 and not depends_on_n(value):
        raise ValueError(share_for_count_message(str(value).strip(), amount))
    return amount


def share_for_count_message(written: str, share: float) -> str:
    """The message for a number between 0 and 1 that stands where a number of agents is expected."""
    if fraction := re.fullmatch(r"(\d+)\s*/\s*(\d+)", written):
        numerator, denominator = fraction.groups()
        ways = f"n/{denominator}" if numerator == "1" else f"{numerator}*n/{denominator}"
    else:
        ways = f"{100 * share:.6g}% or {share:.6g}*n"
    return f"{written} is less than one agent; for that share of the agents, write {ways}"


def _refuse_dotted_thousands(value: Any) -> None:
    """Refuse a number such as 1.000, which means a thousand in many countries."""
    if isinstance(value, str) and re.fullmatch(r"[1-9]\d{0,2}\.\d{3}", value):
        raise ValueError(f"{value} is ambiguous; write {value.replace('.', '')} or {float(value):g}")


def shown(value: Any) -> str:
    """A short description of a user's value, to complete "expected ..., not ..."."""
    if isinstance(value, Mapping):
        return "a mapping"
    if isinstance(value, list):
        return "a list"
    if value is None:
        return "an empty value"
    if isinstance(value, str):
        value = str(value)  # a subclass may have a repr of its own
    return repr(value)[:80]
