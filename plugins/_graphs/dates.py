"""Reads the column of times in a table of contacts, which may hold numbers or dates."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .edge_lists import CLOCK, EdgeListTable, Role
from .numerals import is_number

_DAY_FORMATS = (
    *("%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d", "%d.%m.%Y", "%d.%m.%y"),
    *("%d/%m/%Y", "%m/%d/%Y", "%d/%m/%y", "%m/%d/%y", "%y/%m/%d"),
    *("%d-%m-%Y", "%m-%d-%Y", "%d-%m-%y", "%m-%d-%y", "%y-%m-%d"),
    *("%d %b %Y", "%d %B %Y", "%d-%b-%Y", "%d-%b-%y", "%b %d %Y", "%B %d %Y"),
)
_CLOCK_FORMATS = (" %H:%M:%S", " %H:%M", "", " %I:%M:%S %p", " %I:%M %p", " %H:%M:%S.%f", " %H:%M:%S %Z")


def times_in(table: EdgeListTable, roles: Sequence[Role], n: int) -> NDArray[np.float64]:
    """The time of each row. Dates become seconds since the first. Without times, n rows take one unit."""
    if "time" not in roles:
        return np.arange(1, len(table.frame) + 1) / n
    column = roles.index("time")
    values = table.frame.iloc[:, column]
    if pd.api.types.is_numeric_dtype(values) or is_number(str(values.iloc[0]).strip()):
        times = table.numbers(column, "time")
        _warn_of_dates_in_digits(table, times)
        if times.max() > 2**53:
            table.doubts.append(
                f"its times have more digits than popsim keeps, so they are rounded to multiples of "
                f"{np.spacing(times.max()):g}. Subtract the first time from all in the file to keep them"
            )
        return times
    following = column + roles.count("time")
    if len(roles) == following < table.width and not table.headings:
        _refuse_the_rest_of_a_date(table, following)
    if roles.count("time") == 2:
        values = values + " " + table.frame.iloc[:, column + 1].astype(str)
    if re.match(r"\d{4}-", values.iloc[0]):
        dates = pd.to_datetime(values, format="ISO8601", utc=True, errors="coerce")
        if dates.notna().all():
            return _seconds(dates)
    return _in_the_one_format(table, values)


def _seconds(dates: pd.Series) -> NDArray[np.float64]:
    return (dates - dates.min()).dt.total_seconds().to_numpy()


def _in_the_one_format(table: EdgeListTable, values: pd.Series) -> NDArray[np.float64]:
    """The seconds since the first date. They must be the same in all formats that fit every row."""
    texts = values.str.replace(r"[,\s]+", " ", regex=True).str.strip()
    readings = [_dates(texts, day) for day in _DAY_FORMATS if _dates(texts.iloc[:1], day).notna().all()]
    if re.match(r"\d{4}-", texts.iloc[0]):
        readings.append(pd.to_datetime(values, format="ISO8601", utc=True, errors="coerce"))
    complete = [_seconds(dates) for dates in readings if dates.notna().all()]
    if not complete:
        row = max((int(dates.isna().argmax()) for dates in readings), default=0)
        expected = "a date such as 2024-05-31 17:00"
        expected += ", in the form of those before" if row else ", or a number"
        raise ValueError(f"line {table.line_of(row)}: expected {expected}, not {values.iloc[row]!r}")
    if any((seconds != complete[0]).any() for seconds in complete):
        raise ValueError(
            f"line {table.line_of(0)}: in dates such as {values.iloc[0]!r}, it is not clear which number is "
            "the day and which the month. Write them as 2024-05-31 17:00"
        )
    return complete[0]


def _dates(texts: pd.Series, day_format: str) -> pd.Series:
    """Each text as a date in this format, with or without a time of day, or else NaT."""
    dates = pd.Series(pd.NaT, texts.index, "datetime64[us, UTC]")
    for clock_format in _CLOCK_FORMATS:
        unread = texts[dates.isna()]
        read = pd.to_datetime(unread, format=day_format + clock_format, utc=True, errors="coerce")
        dates = dates.fillna(read.dt.as_unit("us"))
    return dates


def _refuse_the_rest_of_a_date(table: EdgeListTable, column: int) -> None:
    """Refuse a time of day that a space has parted from its date, and that `columns` does not mention."""
    value = str(table.frame.iloc[0, column])
    if CLOCK.match(value):
        raise ValueError(
            f"line {table.line_of(0)}: {value} is a column of its own. To join it to the date, name both "
            "in `columns`, as in [source, target, time, time]"
        )
    if value.upper() in ("AM", "PM"):
        raise ValueError(f"line {table.line_of(0)}: {value} is a column of its own; put the dates in quotes")


def _warn_of_dates_in_digits(table: EdgeListTable, times: NDArray[np.float64]) -> None:
    """Warn of times such as 20240531, whose differences are no lengths of time."""
    date = r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])(([01]\d|2[0-3])([0-5]\d){1,2})?"
    sample = times[:: len(times) // 100 + 1]
    if all(re.fullmatch(date, f"{time:.15g}") for time in sample):
        table.doubts.append(
            f"times such as {times[0]:.0f} are taken for numbers. If they are dates, write them as 2024-05-31"
        )
