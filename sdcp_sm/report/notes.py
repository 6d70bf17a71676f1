"""A note under a summary, and the notes that any model may have on its rows."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import pandas as pd

from sdcp_sm.data.sample import Sample


@dataclass(frozen=True)
class Note:
    """What is so, and what the user can do about it.

    The `fact` names no function or argument, since a paper's reader has no code before them. LaTeX
    prints it alone. Every other format, and a warning, adds the `advice`.
    """

    fact: str
    advice: str = ""

    def __str__(self) -> str:
        return " ".join(part for part in (self.fact, self.advice) if part)


def _indexed_by_periods(sample: Sample) -> bool:
    """Tell whether the time is an index of periods, which leaves nothing to guess."""
    return isinstance(sample.index, pd.PeriodIndex) and sample.index.equals(sample.dates)


def time_notes(sample: Sample) -> Iterator[Note]:
    """Say what was taken as the time, for a fit that uses the order of its rows."""
    if sample.time_name is None:
        yield Note("No time variable was found, so the rows were taken as consecutive periods.")
        return
    if _indexed_by_periods(sample):
        return
    step = f", in steps of {sample.time_step}" if sample.time_step else ""
    if sample.time_given:
        name = "as given" if sample.time_name == "time" else sample.time_name
        yield Note(f"The time is {name}{step}.")
    else:
        fact = f"The time was taken to be {sample.time_name}{step}."
        yield Note(fact, "Passing time= overrides that.")


def dropped_rows(counts: Mapping[str, int]) -> Iterator[Note]:
    """Count the rows that were left out, for each reason that has any."""
    for reason, count in counts.items():
        if count:
            yield Note(f"Rows dropped {reason}: {count}.")
