"""The time axis of a time-series plot: dates, periods or observation numbers."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sdcp_sm.data.columns.dates import StateDates
from sdcp_sm.data.sample import Sample
from sdcp_sm.numerics.arrays import Floats
from sdcp_sm.numerics.sorting import spaced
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


def _years(stamps: Any) -> Floats:
    return 1970 + stamps.astype("datetime64[s]").astype(float) / _SECONDS_IN_A_YEAR


def _drawable(years: Floats) -> bool:
    """Tell whether dates lie in Matplotlib's years, 1 to 9999, margins and ticks included."""
    margin = np.ptp(years) / 4 + 1
    return bool(years.min() - margin >= 1 and years.max() + margin <= 9999)


def axis_values(index: pd.Index) -> tuple[Any, str] | None:
    """Return labels as dates or numbers that Matplotlib can draw, with a name; or None."""
    if index.nlevels > 1 or not len(index) or index.hasnans:
        return None
    if (stamps := _stamps(index)) is not None:
        years = _years(stamps)
        if not _drawable(years):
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


def date_figures(dates: StateDates, numbers: Floats, observed: Floats) -> list[str]:
    """Format states that are dates, rounded down: to the day, if the `observed` are whole days."""
    found = dates.to_dates(numbers, "down")
    if isinstance(found, pd.DatetimeIndex):
        stamps = dates.to_dates(observed[spaced(observed.size, 1000)]).tz_localize(None)
        found = found.tz_localize(None)
        if (stamps == stamps.normalize()).all():
            found = pd.Index(found.to_numpy().astype("datetime64[D]").astype(str))
    texts = (str(date).split(".")[0] for date in found)
    return ["" if np.isnan(number) else text for number, text in zip(numbers, texts, strict=True)]


def date_places(dates: StateDates, numbers: Any, observed: Floats) -> Any:
    """Return states that are dates as `axis_values` would, on an axis of the sorted `observed`."""
    stamps = dates.to_stamps(np.append(observed[[0, -1]], numbers))
    years = _years(stamps)
    return (stamps if _drawable(years[:2]) else years)[2:]


def finish_time_axis(ax: "Axes", values: Any, name: str) -> None:
    """Name the axis, and give dates short tick labels."""
    ax.set_xlabel(label(name))
    if values.dtype.kind == "M":
        from matplotlib.dates import ConciseDateFormatter

        ax.xaxis.set_major_formatter(ConciseDateFormatter(ax.xaxis.get_major_locator()))
