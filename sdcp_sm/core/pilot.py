"""A rough, global picture of the mean: a broken line with steps, fitted to binned data.

The kinks say how much bias a bandwidth would bring. The steps keep a jump from passing for
curvature or for noise. The pilot decides nothing by itself: a rejection comes from the scan.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from sdcp_sm.core.ordered import Ordered
from sdcp_sm.core.common import MIN_SIDE, Floats, Ints

_BINS = 200
_MOST_TERMS = 40
# What a term must take off the weighted sum of squares, which is on the chi-square scale.
_KINK_PRICE, _STEP_PRICE = 4.0, 9.0
# Kinks closer than this share of the data could pass a jump off as a steep line.
_KINK_SPACING = 0.06
#: The squared t-ratio from which a step is beyond reasonable doubt.
CLEAR = 22.0


class Bins(NamedTuple):
    """Stretches of the sorted sample, between the positions in `edges`."""

    edges: Ints
    state: Floats
    response: Floats
    precision: Floats


@dataclass(frozen=True)
class Pilot:
    """The pilot fit, with the tamed response and the precision weights behind it."""

    response: Floats
    precision: Floats
    kinks: Floats
    bends: Floats
    steps: Floats
    strengths: Floats

    def curve(self, state: Floats) -> Floats:
        """Evaluate the continuous part, up to a straight line."""
        return np.maximum(state[:, None] - self.kinks, 0.0) @ self.bends


def _tame(response: Floats) -> Floats:
    """Pull in the few values that lie far beyond all the others."""
    k = max(2, response.size // 1000)
    low, high = np.partition(response, [k, -k - 1])[[k, -k - 1]]
    margin = (high - low) / 4
    return response.clip(low - margin, high + margin) if margin > 0 else response


def _precision(state: Floats, response: Floats) -> Floats:
    """Estimate ``1 / sigma**2`` from each response's distance to the line through its neighbours."""
    gaps = np.diff(state)
    span = gaps[:-1] + gaps[1:]
    share = np.divide(gaps[1:], span, out=np.full(span.size, 0.5), where=span > 0)
    squares = (share * (response[:-2] - response[2:]) + response[2:] - response[1:-1]) ** 2
    squares /= 2 * (1 - share * (1 - share))
    width = int(2 * np.sqrt(state.size)) // 2 * 2 + 11
    local = uniform_filter1d(uniform_filter1d(squares, width), width)
    local = np.maximum(local, max(0.05 * np.median(local[:: width // 4]), 0.01 * squares.mean(), 1e-12))
    return 1 / np.pad(local, 1, "edge")


def make_bins(data: Ordered, response: Floats, precision: Floats, span: Floats, count: int) -> Bins:
    """Average the sample within `span` over about `count` bins, which keep ties together."""
    first, last = np.searchsorted(data.state, span[0]), np.searchsorted(data.state, span[1], "right")
    marks = first + np.arange(1, count) * (last - first) // count
    inner = data.splits[np.searchsorted(data.splits, marks).clip(max=data.splits.size - 1)]
    before = data.splits[(np.searchsorted(data.splits, marks, "right") - 1).clip(min=0)]
    # A mass point that swallows several marks gets a bin to itself.
    before = before[inner - before > 2 * (last - first) / count]
    edges = np.unique(np.concatenate([[first, last], inner, before]).clip(first, last))
    weight = precision[first:last]
    sums = [
        np.add.reduceat(values, edges[:-1] - first)
        for values in (weight * data.state[first:last], weight * response[first:last], weight)
    ]
    return Bins(edges, sums[0] / sums[2], sums[1] / sums[2], sums[2])


class _Stepwise:
    """Penalised least squares over a dictionary, by single additions, removals and swaps."""

    def __init__(self, atoms: Floats, target: Floats, clashes: Floats) -> None:
        self.atoms, self.target, self.clashes = atoms, target, clashes
        self.norms = np.einsum("ij,ij->i", atoms, atoms)
        self.scores = atoms @ target
        self.chosen: list[int] = []

    def fit(self) -> tuple[Floats, Floats, Floats, Floats]:
        """Return coefficients, their variances, and every atom's products and regression on them."""
        products = self.atoms[self.chosen] @ self.atoms.T
        inverse = np.linalg.inv(products[:, self.chosen])
        return inverse @ self.scores[self.chosen], np.diag(inverse), products, inverse @ products

    def improve(self, prices: Floats) -> None:
        """Make the best move until none pays."""
        for _ in range(5 * _MOST_TERMS):
            beta, variance, products, loadings = self.fit()
            score = self.scores - beta @ products
            norm = self.norms - np.einsum("ij,ij->j", products, loadings)
            # Row 0 adds an atom; row j + 1 adds it in place of the j-th chosen one.
            ratio = loadings / variance[:, None]
            scores = np.vstack([score, score + ratio * beta[:, None]])
            norms = np.vstack([norm, norm + ratio * loadings])
            clashes = self.clashes[self.chosen]
            blocked = clashes.sum(axis=0) > np.vstack([np.zeros_like(score), clashes])
            free = ~blocked & (norms > 1e-7 * self.norms + 1e-300)
            free[0] &= len(self.chosen) < _MOST_TERMS
            gain = np.divide(scores**2, norms, out=np.zeros_like(norms), where=free) - prices
            refund = np.concatenate([[0.0], prices[self.chosen] - beta**2 / variance])
            gain = np.maximum(gain, 0.0) + refund[:, None]
            top = gain.max()
            # Equal gains, as with few distinct states, must not be settled by rounding error.
            row, atom = np.unravel_index(np.argmax(gain >= top - 1e-7 * abs(top)), gain.shape)
            if top < 0.01 + 1e-9 * np.abs(refund).max():
                return
            if row:
                del self.chosen[row - 1]
            if gain[row, atom] > refund[row]:
                self.chosen.append(int(atom))


def fit_pilot(data: Ordered, span: Floats) -> Pilot:
    """Fit the pilot to the states within `span`."""
    response = _tame(data.response)
    precision = _precision(data.state, response)
    bins = make_bins(data, response, precision, span, _BINS)
    first, last = bins.edges[[0, -1]]
    edges = bins.edges[2:-2]
    edges = edges[(edges >= first + MIN_SIDE) & (edges <= last - MIN_SIDE)]
    places = data.midpoints(edges)
    if not edges.size:
        return Pilot(response, precision, places, places, places, places)

    root = np.sqrt(bins.precision)
    beyond = bins.state - places[:, None]
    rows = np.vstack([np.maximum(beyond, 0.0), beyond > 0, bins.response]) * root
    line = np.linalg.qr(np.column_stack([root, root * bins.state]))[0]
    rows -= (rows @ line) @ line.T
    apart = np.abs(edges[:, None] - edges)
    clashes = np.zeros((2 * edges.size, 2 * edges.size), dtype=bool)
    clashes[: edges.size, : edges.size] = apart < max(MIN_SIDE, _KINK_SPACING * (last - first))
    clashes[edges.size :, edges.size :] = apart < MIN_SIDE - 2
    search = _Stepwise(rows[:-1], rows[-1], clashes)
    # Two terms may pay only together, as the sides of a narrow regime do: start cheap.
    search.improve(np.repeat([_KINK_PRICE, _KINK_PRICE], edges.size))
    search.improve(np.repeat([_KINK_PRICE, _STEP_PRICE], edges.size))

    search.chosen.sort()
    beta, variance, _, _ = search.fit()
    chosen = np.array(search.chosen, dtype=int)
    step, at = chosen >= edges.size, places[chosen % edges.size]
    return Pilot(response, precision, at[~step], beta[~step], at[step], (beta**2 / variance)[step])
