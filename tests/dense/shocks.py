"""Shifts and shocks. Gap `j` lies between the points `j` and `j + 1`."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import stats

Z_99 = 2.576


def running(values, width):
    """Return the window about each value, mirrored without repeating the end point."""
    return sliding_window_view(np.pad(values, width // 2, mode="reflect"), width)


def local_weights(y, omega, proposals):
    changes = np.abs(np.diff(y)) * np.sqrt(omega[1:])
    changes[proposals] = np.median(changes)
    changes = np.append(changes, changes[-1])
    scale = running(changes, 17).mean(axis=1) + changes.mean() / 10
    return omega / scale**2 if scale.all() else omega


def persistence(x, y, weight, cuts):
    regime = np.searchsorted(cuts, np.arange(x.size))
    design = np.column_stack([x, regime[:, None] == np.unique(regime)])
    root = np.sqrt(weight)
    residuals = y - design @ np.linalg.lstsq(design * root[:, None], y * root, rcond=None)[0]
    together = regime[:-1] == regime[1:]
    scale = (weight[:-1] * weight[1:]) ** 0.25
    earlier = (scale * residuals[:-1])[together]
    later = (scale * residuals[1:])[together]
    change = later - earlier
    if not change.any():
        return 0.0
    rho = change[:-1] @ change[1:] / (change @ change)
    from_levels = 2 * earlier @ later / (earlier @ earlier + later @ later)
    from_changes = 1 + 2 * rho + 4 / np.sqrt(change.size)
    return np.clip(min(from_levels, from_changes), 0, 1)


def wilcoxon(before, after):
    signs = np.sign(after[:, None] - before).sum()
    return signs / np.sqrt(max(before.size * after.size * (before.size + after.size + 1), 1) / 3)


def rank_tests(before, after, phi, rise):
    """Return z0 and z1 at each length, from the regimes before and after a rise."""
    u_before = before[1:] - phi * before[:-1]
    u_after = after[1:] - phi * after[:-1]
    lengths = (8, 16, 32, 64)
    z0 = [wilcoxon(u_before[-length:], u_after[:length]) for length in lengths]
    z1 = [wilcoxon(u_before[-length:], u_after[:length] - (1 - phi) * rise) for length in lengths]
    return z0, z1


def tail_probabilities(innovations, cuts):
    """Return each innovation's two-sided tail, under a Student's law fitted to the others."""
    quartile = np.sort(running(np.abs(innovations), 65), axis=1)[:, 48]
    size = np.abs(innovations) / np.maximum(quartile, 1e-12)
    stray = (size[:-1] > 4) & (size[1:] > 4) & (innovations[:-1] * innovations[1:] < 0)
    left_out = np.append(stray, False) | np.append(False, stray)
    left_out[cuts] = True
    tail = np.append(size[~left_out & (size > 1)], 1)
    freedom = 2 ** np.arange(1.5, 7.5, 0.5)
    unit = stats.t.ppf(0.875, freedom)
    likelihood = (stats.t.logpdf(tail[:, None] * unit, freedom) + np.log(unit)).sum(axis=0)
    best = likelihood.argmax()
    return 2 * stats.t.sf(size * unit[best], freedom[best])


def extreme(x, y, omega, phi, cuts):
    """Return whether the innovation at each gap is extreme in both directions."""
    neighbours = np.delete(running(np.diff(y) / np.diff(x), 17), 8, axis=1)
    change = np.diff(y) - np.diff(x) * np.median(neighbours, axis=1)
    level = y - np.median(running(y, 65), axis=1)
    deviation = np.sqrt(1 / omega[:-1] + 1 / omega[1:])
    forward = tail_probabilities((change + (1 - phi) * level[:-1]) / deviation, cuts)
    backward = tail_probabilities((change - (1 - phi) * level[1:]) / deviation, cuts)
    return np.maximum(forward, backward) < 0.025 / x.size


def shifts(x, y, omega, known, proposals, jumps):
    """Return the proposals that are shifts. `jumps` holds the estimate at every gap."""
    cuts = sorted([*known, *proposals])
    phi = persistence(x, y, omega if known else local_weights(y, omega, proposals), cuts)
    regimes = np.split(y, np.add(cuts, 1))

    def is_shift(gap):
        before = np.sign(jumps[gap]) * regimes[cuts.index(gap)]
        after = np.sign(jumps[gap]) * regimes[cuts.index(gap) + 1]
        forward = rank_tests(before, after, phi, abs(jumps[gap]))
        backward = rank_tests(-after[::-1], -before[::-1], phi, abs(jumps[gap]))
        z0, z1 = np.stack([forward, backward], axis=1)
        if (z0 > Z_99).any(axis=1).all():
            return True
        if (-z1 > np.abs(z0) + Z_99).any():
            return False
        return extreme(x, y, omega, phi, cuts)[gap]

    return [gap for gap in proposals if is_shift(gap)]
