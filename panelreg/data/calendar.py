"""The parts of a date, for a formula: year(date), quarter(date) and the like."""

import numpy as np
import pandas as pd

from panelreg.data.clock import coded_dates, in_time_order
from panelreg.data.factor import Factor
from panelreg.errors import PanelregError
from panelreg.support.arrays import Floats

DATE_PARTS = ("year", "quarter", "month", "day", "day_of_week")
_PARTS_SPELLED = {"yyyy": 1, "yyyyq": 2, "yyyymm": 3, "yyyymmdd": 5}


def date_part(part: str, dates: Factor, name: str) -> Floats:
    """Return each row's year, quarter, ...: (n,), NaN where the date is missing."""
    times = in_time_order(dates.labels, name)
    if not isinstance(times, pd.DatetimeIndex):
        spelling, found = coded_dates(times.to_numpy(float))
        if len(times) and part not in DATE_PARTS[: _PARTS_SPELLED.get(spelling, 0)]:
            raise PanelregError(
                f"{part}({name}) needs dates, but {name!r} holds numbers such as {times[0]:g}. "
                "Convert them with pandas.to_datetime."
            )
        times = pd.DatetimeIndex([] if found is None else found)
    return np.append(getattr(times, part), np.nan)[dates.codes]
