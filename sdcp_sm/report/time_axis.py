"""The time axis of a time-series plot: dates, periods or observation numbers."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sdcp_sm.data.sample import Sample
from sdcp_sm.report.escape import label

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SECONDS_IN_A_YEAR = 365.2425 * 86_400


def _stamps(index: pd.Index) -> Any | None:
    """Return dates as a NumPy array, without passing through nanoseconds, which start in 1677."""
    if isinstance(index, pd.PeriodIndex):
        seconds = index.asfreq(pd.offsets.Second(), "start")
        finer = seconds.nunique() < index.nunique()
        return index.to_timestamp().to_numpy() if finer else seconds.asi8.astype("datetime64[s]")
    if isinstance(index, pd.DatetimeIndex):
        return index.tz_localize(None).to_numpy()
    if index.dtype.kind == "M" or pd.api.types.infer_dtype(index) in ("date", "datetime"):
        local = [d.replace(tzinfo=None) if hasattr(d, "tzinfo") else d for d in index]
        return np.array(local, dtype="datetime64[us]")
    return None


def axis_values(index: pd.Index) -> tuple[Any, str] | None:
    """Return labels as dates or numbers that Matplotlib can draw, with a name; or None."""
    if index.nlevels > 1 or not len(index) or index.hasnans:
        return None
    if (stamps := _stamps(index)) is not None:
        years = 1970 + stamps.astype("datetime64[s]").astype(float) / _SECONDS_IN_A_YEAR
        # Matplotlib's dates run from year 1 to 9999, margins and ticks included.
        margin = np.ptp(years) / 4 + 1
        if years.min() - margin < 1 or years.max() + margin > 9999:
            return years, "year"
        return stamps, str(index.name or "date")
    if index.dtype.kind in "iuf":
        return index.to_numpy(dtype=float), str(index.name or "observation")
    return None


def time_axis(sample: Sample, rows: Any = slice(None)) -> tuple[Any, str]:
    """Return the place in time of some rows of a sample, and the name of the axis."""
    labels = sample.index if sample.dates is None else sample.dates
    usable = sample.dates is not None or (sample.entity is None and labels.is_monotonic_increasing)
    if usable and (found := axis_values(labels[rows])):
        return found
    if sample.entity is None:
        return sample.time[rows], "observation"
    first = np.searchsorted(sample.entity, sample.entity[rows])
    return sample.clock[rows] - sample.clock[first], "period within the entity"


def finish_time_axis(ax: "Axes", values: Any, name: str) -> None:
    """Name the axis, and give dates short tick labels."""
    ax.set_xlabel(label(name))
    if values.dtype.kind == "M":
        from matplotlib.dates import ConciseDateFormatter

        ax.xaxis.set_major_formatter(ConciseDateFormatter(ax.xaxis.get_major_locator()))
