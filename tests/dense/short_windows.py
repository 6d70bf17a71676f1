"""The screen for plain jumps. Gap `j` lies between the points `j` and `j + 1`."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy import stats

from .sample import gaps
from .shocks import Z_99, shifts
from .two_lines import fit_line, splits

# Added to the noise and to its standard error, for data that have none.
FLOOR = 1e-8


@dataclass
class PlainJump:
    place: float
    jump: float
    error: float
    freedom: float


def average_ties(x, y):
    """Return the distinct states, the means there, and their weights."""
    states, point, rows = np.unique(x, return_inverse=True, return_counts=True)
    means = np.bincount(point, y) / rows
    within = np.sum((y - means[point]) ** 2) / max(x.size - states.size, 1)
    if within == 0:
        return states, means, np.ones(states.size)
    between = np.median(np.diff(means) ** 2) / (2 * 0.455) - within * np.median(1 / rows)
    between = max(between, 1e-9 * within)
    return states, means, (between + within) / (between + within / rows)


class Window:
    """A line or a constant on `k` points a side, fitted at every gap that has as many."""

    def __init__(self, x, y, omega, k, sloped):
        self.x = x
        self.y = y
        self.omega = omega
        self.k = k
        self.sloped = sloped
        self.gaps = np.arange(k - 1, x.size - k)

        places = gaps(x)[self.gaps, None]
        rows = self.gaps[:, None] + np.arange(1, k + 1)
        below = fit_line(x[rows - k] - places, y[rows - k], omega[rows - k], sloped)
        above = fit_line(x[rows] - places, y[rows], omega[rows], sloped)
        crossing = np.abs(above.slope - below.slope) * np.diff(x)[self.gaps] / 2
        freedom = 2 * k - (4 if sloped else 2)

        def at_every_gap(values):
            return np.pad(values, k - 1, constant_values=np.nan)

        centres = [np.average(x[side], 1, omega[side]) for side in (rows - k, rows)]
        self.distance = at_every_gap(centres[1] - centres[0])
        self.jump = at_every_gap(above.level - below.level)
        self.unit_error = at_every_gap(np.sqrt(below.level_variance + above.level_variance))
        self.noise = at_every_gap(np.sqrt((below.ssr + above.ssr) / freedom))
        self.size = np.maximum(np.abs(self.jump) - at_every_gap(crossing), 0)

    def clear_of(self, others):
        return self.gaps[(np.abs(self.gaps[:, None] - np.array(others)) >= self.k).all(axis=1)]

    def proposals(self, known, level):
        clear = self.clear_of(known)
        ratio = (self.size / (self.unit_error * self.noise + FLOOR))[clear]
        passing = np.flatnonzero(ratio > stats.norm.isf(level / 2))
        return [
            clear[i] for i in passing if ratio[i] == ratio[abs(clear - clear[i]) < self.k].max()
        ]

    def placebo_error(self, gap, listed):
        """Return the placebo error at `gap`, from the `listed` gaps, and its degrees of freedom."""
        h = min(12 * self.k, listed.size // 2)
        if 2 * h < self.k:
            return np.inf, 3 * h / self.k

        def run(length):
            start = np.searchsorted(listed, gap) - length // 2
            return listed[np.clip(start, 0, listed.size - length) :][:length]

        halves = np.sort(np.abs(self.jump / self.unit_error)[run(2 * h)].reshape(2, h), axis=1)
        cap = np.maximum(Z_99 / 0.6745 * halves[:, h // 2], halves[:, int(0.9 * h)])
        root_mean_square = np.sqrt(np.mean(np.minimum(halves, cap[:, None]) ** 2))
        q = min(4 * self.k, listed.size)
        local = np.sort(self.noise[run(q)])[q // 3]
        growth = (local + FLOOR) / (np.median(self.noise[run(2 * h)]) + FLOOR)
        error = root_mean_square * self.unit_error[gap] * max(growth, 1)
        if not self.sloped:
            error *= max(self.distance[gap] / self.distance[run(2 * h)].mean(), 1)
        return error, 3 * h / self.k

    def error(self, gap, known, proposals):
        """Return the larger of the two standard errors, and the placebo's degrees of freedom."""
        placebo, freedom = self.placebo_error(gap, self.clear_of([*known, *proposals]))
        if self.k == 4 and freedom < 12:
            steps = (np.arange(self.x.size)[:, None] > proposals) @ self.jump[proposals]
            levelled = Window(self.x, self.y - steps, self.omega, self.k, self.sloped)
            second, second_freedom = levelled.placebo_error(gap, self.clear_of(known))
            second_freedom *= max(1 - 4 * len(proposals) / self.x.size, 0)
            if second_freedom > 2 * freedom:
                placebo = second
                freedom = second_freedom
        return max(placebo, self.unit_error[gap] * self.noise[gap] + FLOOR), freedom

    def judge(self, known, proposals):
        """Return each proposal's ratio, and its two-sided p-value."""
        errors, freedom = np.transpose([self.error(gap, known, proposals) for gap in proposals])
        ratios = self.size[proposals] / errors
        return ratios, 2 * stats.t.sf(ratios, np.maximum(freedom, 1e-3))

    def agrees_with(self, line, gap, known, proposals):
        error, _ = line.error(gap, known, proposals)
        return np.sign(self.jump[gap]) * line.jump[gap] + Z_99 * error >= self.size[gap]

    def medians_agree(self, gap):
        rows = np.clip(gap + np.arange(-8, 10), 0, self.x.size - 1).reshape(2, 9)
        slopes = [
            (self.y[j] - self.y[i]) / (self.x[j] - self.x[i]) if i != j else 0
            for side in rows
            for i, j in combinations(side, 2)
        ]
        below, above = np.median(self.y[rows] - np.median(slopes) * self.x[rows], axis=1)
        return np.sign(self.jump[gap]) * (above - below) > self.size[gap] / 2

    def has_kink(self, gap):
        rows = slice(gap + 1 - self.k, gap + 1 + self.k)
        _, kink = splits(self.x[rows], self.y[rows], self.omega[rows], gaps(self.x[rows])[1:-1])
        return kink is not None

    def confirmed(self, known, proposals, earlier_lines):
        passing = [
            gap
            for gap in proposals
            if all(self.agrees_with(line, gap, known, proposals) for line in earlier_lines)
            and (self.k > 8 or self.medians_agree(gap))
            and not self.has_kink(gap)
        ]
        return passing and shifts(self.x, self.y, self.omega, known, passing, self.jump)

    def search(self, known, earlier_lines):
        """Return the new plain jumps, by their gaps."""
        level = 0.01 / self.x.size
        proposals = self.proposals(known, level)
        while proposals:
            ratios, pvalues = self.judge(known, proposals)
            failing = [proposals[i] for i in ratios.argsort() if pvalues[i] > max(0.001, level)]
            if failing:
                weaker = failing[: (len(failing) + 1) // 2]
                proposals = [gap for gap in proposals if gap not in weaker]
                continue
            confirmed = self.confirmed(known, proposals, earlier_lines)
            if confirmed == proposals:
                return {
                    gap: PlainJump(
                        gaps(self.x)[gap], self.jump[gap], *self.error(gap, known, proposals)
                    )
                    for gap, pvalue in zip(proposals, pvalues, strict=True)
                    if pvalue <= level
                }
            proposals = confirmed
        return {}


def plain_jumps(x, y):
    """Return the plain jumps, from the lowest up."""
    states, means, omega = average_ties(x, y)
    windows = [
        Window(states, means, omega, k, sloped)
        for k in (4, 8, 16)
        if 4 * k <= states.size
        for sloped in (True, False)
    ]
    known = {}
    for _ in range(2):
        for i, window in enumerate(windows):
            known |= window.search(list(known), [line for line in windows[:i] if line.sloped])
        if not known:
            break
    return [known[gap] for gap in sorted(known)]
