"""Numbers as spreadsheets write them, with a decimal point or comma, and with marks between thousands."""

import re
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

_OTHER_MARK = {".": ",", ",": "."}
_SPACERS = " '\u2019\u2009\u202f"  # these part thousands in some countries, and are never a decimal mark


def _pattern(decimal_mark: str) -> re.Pattern[str]:
    whole = rf"\d+|[1-9]\d{{0,2}}(?:[{_OTHER_MARK[decimal_mark]}{_SPACERS}]\d{{3}})+"
    return re.compile(rf"[-+]?(?:(?:{whole})(?:[{decimal_mark}]\d*)?|[{decimal_mark}]\d+)(?:[eEdD][-+]?\d+)?")


_PATTERNS = {mark: _pattern(mark) for mark in ".,"}


def is_number(text: str) -> bool:
    """Whether the text is a number with either decimal mark."""
    return any(pattern.fullmatch(text) for pattern in _PATTERNS.values())


def values_of(
    texts: Sequence[str],
    separator: str | None,
    first_of: Callable[[NDArray[np.bool_]], str],
    doubts: list[str],
) -> NDArray[np.float64]:
    """The values of a column's texts by the decimal mark that fits them all, with NaN for what is no number.

    `separator` is that of the table. `first_of` quotes and locates the first of some texts, for a message.
    """
    usual_mark = "," if separator == ";" else "."
    other_mark = _OTHER_MARK[usual_mark]
    usual = _values_with(usual_mark, texts)
    other = _values_with(other_mark, texts)
    needs_usual = np.isnan(other) & ~np.isnan(usual)
    needs_other = np.isnan(usual) & ~np.isnan(other)
    if needs_usual.any() and needs_other.any():
        raise ValueError(
            f"it has both decimal marks: {first_of(needs_usual)}, and {first_of(needs_other)}. Use one"
        )
    if needs_other.any():
        return other
    differ = usual != other
    if needs_usual.any() or np.isnan(usual).any() or not differ.any():
        return usual

    # No row shows which mark is the decimal one, as in 1,200.
    if not any(other_mark in text for text in texts) and not _seem_padded(texts):
        return usual
    if separator != "," and all(other_mark in text for text in texts):
        doubts.append(f"the mark of {first_of(differ)} is taken for a decimal mark, not one for thousands")
        return other
    raise ValueError(
        f"it is not clear whether {first_of(differ)} has a decimal mark, or one for thousands. Write the "
        "numbers without marks for thousands, or one of them with more decimals"
    )


def _values_with(decimal_mark: str, texts: Sequence[str]) -> NDArray[np.float64]:
    """The value of each text if this is the decimal mark, or NaN if it is then no number."""
    plain = str.maketrans(f"{decimal_mark}dD", ".ee", _OTHER_MARK[decimal_mark] + _SPACERS)
    fits = _PATTERNS[decimal_mark].fullmatch
    return pd.to_numeric([text.translate(plain) if fits(text) else np.nan for text in texts]).astype(float)


def _seem_padded(texts: Sequence[str]) -> bool:
    """Whether numbers such as 1.200 stand beside ones such as 30. No format of decimals writes both."""
    return any(map(str.isdecimal, texts)) and any(re.search(r"[.,]\d\d0$", text) for text in texts)
