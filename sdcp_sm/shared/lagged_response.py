"""Recognise a lag of the response, or a monotone function of one, by its values.

Such a variable orders any two rows as that lag does, be it rounded, scaled, centred, logged
or winsorised. So does nearly any variable in a persistent panel, and a high rank correlation is not
enough. Let ``D(k)`` be the share of discordant pairs between the variable and lag ``k``, among the
pairs that neither ties: ``(1 - |gamma|) / 2``, for Goodman and Kruskal's gamma. The variable is lag
``k`` if ``D(k)`` is far below ``D(k - 1)``, and by more than chance.
"""

from collections.abc import Sequence

import numpy as np
from scipy import special

from sdcp_sm.numerics.arrays import Floats, Ints

#: A lag shows on any few thousand rows.
_EXAMINED_ROWS = 3000
#: Nobody takes only a more distant lag than this.
_NEAR_LAGS = 4
#: The largest ``D(k) / D(k - 1)`` of a lag. It is not 0, since the data may not show gaps in time.
_DISCORDANCE_RATIO = 0.25
#: The largest binomial probability of so few discordant pairs, at the rate ``D(k - 1)``.
_CHANCE = 1e-6


def _signs(differences: Floats) -> Floats:
    """Return the order of each pair, with 0 for a tie or a missing value."""
    return (differences > 0) * 1.0 - (differences < 0)


def _discordance_ratios(variables: Floats, lags: Floats) -> Floats:
    """Return ``D(k) / D(k - 1)`` from the signs of pairs, or infinity where it may be chance."""
    pairs = np.abs(variables) @ np.abs(lags).T
    discordant = (pairs - np.abs(variables @ lags.T)) / 2
    shares = discordant / np.maximum(pairs, 1)
    chance = special.bdtr(discordant[:, 1:], pairs[:, 1:].astype(int), shares[:, :-1])
    return np.where(chance < _CHANCE, shares[:, 1:] / shares[:, :-1].clip(min=1e-300), np.inf)


def _lags(response: Floats, entity: Ints, time: Ints, max_lag: int) -> Floats:
    """Return the lags from 0 on, of rows sorted by entity and time, with NaN for those it lacks."""
    steps = np.diff(time)[(np.diff(entity) == 0) & (np.diff(time) > 0)]
    step = int(np.median(steps)) if steps.size else 1
    clock = entity * (int(np.ptp(time)) + max_lag * step + 1) + time
    wanted = clock - step * np.arange(1, min(max_lag, np.bincount(entity).max()) + 1)[:, None]
    found = np.searchsorted(clock, wanted)
    return np.vstack([response, np.where(clock[found] == wanted, response[found], np.nan)])


def lag_orders(
    variables: Sequence[Floats] | Floats,
    response: Floats,
    entity: Ints,
    time: Ints | None = None,
    max_lag: int = _NEAR_LAGS,
) -> Ints:
    """Return which lag of the response each variable is a monotone function of, or 0.

    `entity` has codes from 0. Without a `time`, the rows of an entity are taken to be in order.
    Values may be NaN. Three kinds of pair are compared, and one will do: two entities in a period,
    two successive rows, and two successive changes. So the function may differ by period or by
    entity, and the response may never fall.
    """
    rows = np.flatnonzero(entity <= (int(entity.max()) + 1) * _EXAMINED_ROWS // entity.size)
    rows = rows[np.lexsort((rows if time is None else time[rows], entity[rows]))]
    rows = rows[: 2 * _EXAMINED_ROWS]
    entity = entity[rows].astype(np.int64)
    time = np.arange(rows.size) - np.searchsorted(entity, entity) if time is None else time[rows]
    values = np.array([each[rows] for each in variables], float).reshape(len(variables), rows.size)
    stack = np.vstack([values, _lags(response[rows], entity, time.astype(np.int64), max_lag)])
    by_period, count = np.argsort(time, kind="stable"), len(values)
    with np.errstate(invalid="ignore"):
        across = np.diff(stack[:, by_period])[:, np.diff(time[by_period]) == 0]
        changes = np.where(np.diff(entity) == 0, np.diff(stack), np.nan)
        kinds = [_signs(each) for each in (across, changes, np.diff(changes))]
    ratios = np.array([_discordance_ratios(each[:count], each[count:]) for each in kinds])
    # A year's dummy, or a common shock, would follow the lag after a year that hit every entity.
    moves = np.count_nonzero(kinds[1][:count], axis=1)
    common = bool(across.size) & ~kinds[0][:count].any(axis=1)
    ratios[1:, common | (2 * moves < np.isfinite(changes[:count]).sum(axis=1))] = np.inf
    # An entity's first response is, in each period, one lag or another.
    ratios[:, moves == 0] = np.inf
    least = ratios.min(axis=0)
    return np.where(least.min(axis=1) <= _DISCORDANCE_RATIO, least.argmin(axis=1) + 1, 0)


def lag_within_effects(
    variables: Sequence[Floats] | Floats, response: Floats, sets: Sequence[Ints], time: Ints | None
) -> tuple[int, float] | None:
    """Return the first variable that is a lag within a set of effects, and the set's rows a level.

    Each set has codes from 0. The time is `time` or else the order of the rows, or another set.
    """
    for j, codes in enumerate(sets):
        for clock in [time, *sets[:j], *sets[j + 1 :]]:
            if (lags := lag_orders(variables, response, codes, clock)).any():
                return int(np.flatnonzero(lags)[0]), codes.size / (int(codes.max()) + 1)
    return None
