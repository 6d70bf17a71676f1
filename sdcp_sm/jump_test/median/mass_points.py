"""Stretches in which the median rests on a mass point, as where a response is censored."""

from functools import partial

import numpy as np

from sdcp_sm.jump_test import constants
from sdcp_sm.jump_test.median.scale import by_regime, by_state, local_mean, running_median
from sdcp_sm.jump_test.minimums import variance_span
from sdcp_sm.jump_test.sample import SortedSample
from sdcp_sm.numerics.arrays import Bools, Floats, Ints
from sdcp_sm.shared.ties import TIE


def _at_mass_points(response: Floats) -> Bools:
    """Tell which rows share a value that stands out, and could fill half of a neighbourhood."""
    ordered = np.sort(response)
    starts = np.flatnonzero(np.append(True, np.diff(ordered) > TIE))
    counts = np.diff(starts, append=ordered.size)
    beside = np.maximum(np.append(counts[1:], 0), np.append(0, counts[:-1]))
    heavy = counts > np.maximum(constants.MASS_POINT * beside, variance_span(ordered.size) / 2)
    if not heavy.any():
        return np.zeros(response.size, dtype=bool)
    return np.asarray(heavy[np.searchsorted(ordered[starts], response, "right") - 1])


def on_mass_points(data: SortedSample, splits: Ints, residuals: Floats, errors: Floats) -> Floats:
    """Return the pseudo-observations' `errors`, mended where most rows share one value.

    That value is then the median. The sign of its residual would only magnify the first fit's
    ripples, with no noise to hide them. So its rows keep their value, less what balances the
    signs of the rows around them.
    """
    y, span = data.response, variance_span(errors.size)
    if not (at := _at_mass_points(y)).any():
        return errors
    at &= np.abs(y - by_regime(partial(running_median, width=span), y, splits)) <= TIE
    share, above, below = (
        by_state(data, local_mean(values, span, splits, data.weights))
        for values in (1.0 * at, ~at * errors.clip(min=0), ~at * -errors.clip(max=0))
    )
    return np.where(at & (share > 0.5), residuals + (below - above) / share.clip(min=0.5), errors)
