"""Dates and durations, which Stata, SPSS and SAS store as numbers with a display format.

The libraries' own conversions wrap durations at 24 hours, and fail the whole file for one date out of range.
"""

import re

import numpy as np
import pandas as pd

from padjax._files.numbers import missing_numbers
from padjax._files.request import FileRequest, option
from padjax._text import count, quote

# For each pattern of formats: the date that 0 means, or None for a duration, and the step that 1 means.
Calendar = dict[str, tuple[str | None, int, str]]
_SECOND, _DAY = (10**6, "us"), (1, "D")
SPSS: Calendar = {"[AEJS]?DATE|DATETIME|YMDHMS": ("1582-10-14", *_SECOND), "[DM]?TIME": (None, *_SECOND)}
SAS: Calendar = {
    "(WEEK)?DATE|(DDMMYY|MMDDYY|YYMMDD)[BCDNPS]?|(B|E|IS)8601DA": ("1960-01-01", *_DAY),
    "DATETIME|DTDATE|(DATE|MDY)AMPM|(B|E|IS)8601D[NT]": ("1960-01-01", *_SECOND),
    "TIME|TIMEAMPM|HHMM|TOD|(B|E|IS)8601TM": (None, *_SECOND),
}
STATA: Calendar = {
    "%-?tc.*": ("1960-01-01", 1000, "us"),
    "%-?t?d.*": ("1960-01-01", *_DAY),
    "%-?tw.*": ("1960", 1, "W"),
    "%-?tm.*": ("1960-01", 1, "M"),
    "%-?tq.*": ("1960-01", 3, "M"),
    "%-?th.*": ("1960-01", 6, "M"),
    "%-?ty.*": ("0000", 1, "Y"),
}


def convert(request: FileRequest, name: str, values: pd.Series, calendar: Calendar, style: str) -> pd.Series:
    """The column as dates or durations if its format says so. One out of range is refused, and left as stored."""
    rule = next((rule for pattern, rule in calendar.items() if re.fullmatch(pattern, style)), None)
    if rule is None or values.dtype.kind not in "if":
        return values
    origin, step, unit = rule
    stored = values.mask(values.isin(missing_numbers(request.na_values))).to_numpy(float)
    reach = {"us": 4e17, "D": 4e6}.get(unit, 1e6)  # past any valid date, and short of overflow
    if unit == "W":  # Stata's year has exactly 52 weeks
        weeks = stored.clip(-4e5, 4.5e5)
        moved = np.datetime64("1960") + (weeks // 52).astype("m8[Y]") + (7 * (weeks % 52)).astype("m8[D]")
    else:
        moved = np.round(stored.clip(-reach / step, reach / step) * step).astype(f"m8[{unit}]")
        moved = moved if origin is None else np.datetime64(origin) + moved
    years = (moved + np.datetime64("5000") if origin is None else moved).astype("M8[Y]")
    if (bad := (years < np.datetime64("0001")) | (years > np.datetime64("9999"))).any():
        request.problem(
            name,
            f"Column {quote(name)} of {request.name} has a date or time out of range in {count(bad.sum(), 'row')}, "
            f"the first in row {bad.argmax() + 1:,}. Correct it, or name its stored value, {stored[bad][0]:.17g}, "
            f"in {option('na_values')}.",
            stored[bad].tolist(),
        )
        return values
    return pd.Series(moved.astype("m8[us]" if origin is None else "M8[us]"))
