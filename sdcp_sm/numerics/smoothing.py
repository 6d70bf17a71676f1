"""Two-sided smoothers with the Epanechnikov kernel. States and evaluation points are sorted.

At a point ``a``, write ``u_j = (x_j - a) / bandwidth`` and ``K(u) = 1 - u**2`` on ``|u| <= 1``.
Every smoother here is a function of the kernel moments

    S_k = sum_j K(u_j) u_j**k,    T_k = sum_j K(u_j) u_j**k y_j,

and since ``K`` is a polynomial, these are differences of plain power sums over the window.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sdcp_sm.numerics.arrays import NO_BREAKS, Floats, Ints
from sdcp_sm.numerics.window_sums import window_sums

# A sum of kernel weights below this is an empty window.
_EMPTY = 1e-7


def _ratio(top: Floats | float, bottom: Floats, least: Floats | float, fill: float) -> Floats:
    return np.asarray(np.divide(top, bottom, out=np.full(bottom.shape, fill), where=bottom > least))


def _times_kernel(power_sums: Floats) -> Floats:
    """Turn sums of ``u**k v`` into sums of ``K(u) u**k v``, which are two fewer."""
    return power_sums[:-2] - power_sums[2:]


def _weighted_sums(
    x: Floats,
    y: Floats,
    weights: Floats | None,
    at: Floats,
    bandwidth: float,
    orders: tuple[int, int],
) -> Iterator[tuple[slice, Floats, Floats]]:
    """Yield the power sums over each window, with every term multiplied by its row's weight."""
    if weights is None:
        yield from window_sums(x, y, at, bandwidth, orders)
        return
    values = np.vstack([weights, weights * y])
    for rows, _, sums in window_sums(x, values, at, bandwidth, (max(orders),) * 2):
        products = sums[: orders[1], 1:]
        yield rows, sums[: orders[0], 0], products if y.ndim > 1 else products[:, 0]


def _part(weights: Floats | None, rows: slice) -> Floats | None:
    return None if weights is None else weights[rows]


def nadaraya_watson(
    x: Floats, y: Floats, at: Floats | None, bandwidth: float
) -> tuple[Floats, Floats]:
    """Return the mean ``T_0 / S_0`` and the density ``0.75 S_0 / (n bandwidth)``.

    The mean is NaN in an empty window. With ``at=None`` the estimates are at the observations,
    each without itself.
    """
    points = x if at is None else at
    mean, density = np.empty(points.size), np.empty(points.size)
    for rows, powers, products in window_sums(x, y, points, bandwidth, (3, 3)):
        (weight,), (total,) = _times_kernel(powers), _times_kernel(products)
        if at is None:
            weight, total = weight - 1, total - y[rows]
        mean[rows] = _ratio(total, weight, _EMPTY, np.nan)
        density[rows] = 0.75 * weight / (x.size * bandwidth)
    return mean, density


def line_coefficients(s0: Floats, s1: Floats, s2: Floats) -> tuple[Floats, Floats]:
    """Return ``(a, b) = (S_2, -S_1) / (S_0 S_2 - S_1**2)``.

    The local-linear weights are ``K(u) (a + b u)``. Where the window holds a single state,
    ``(1 / S_0, 0)`` gives its mean.
    """
    inverse = _ratio(1.0, s0, _EMPTY, 0.0)
    mean = s1 * inverse
    b = -_ratio(mean, s2 - s1 * mean, 1e-7 * (np.abs(s0) + 1), 0.0)
    return inverse - b * mean, b


def squared_weights(s: Floats, a: Floats, b: Floats) -> Floats:
    """Return the sum of the squared local-linear weights, from the five moments ``S_k``."""
    q = _times_kernel(s)  # Sums of K(u)**2 u**k.
    return np.maximum(a * a * q[0] + 2 * a * b * q[1] + b * b * q[2], 0.0)


def _segments(points: Floats, breaks: Floats) -> Iterator[slice]:
    walls = [0, *np.searchsorted(points, breaks), points.size]
    return map(slice, walls[:-1], walls[1:])


def kernel_moments(
    x: Floats, y: Floats, bandwidth: float, breaks: Floats, weights: Floats | None
) -> tuple[Floats, Floats]:
    """Return ``S_0`` to ``S_4``, and ``T_0`` and ``T_1``, at each observation."""
    s, t = np.empty((5, x.size)), np.empty((2, x.size))
    for part in _segments(x, breaks):
        sums = _weighted_sums(x[part], y[part], _part(weights, part), x[part], bandwidth, (7, 4))
        for rows, powers, products in sums:
            s[:, part][:, rows], t[:, part][:, rows] = map(_times_kernel, (powers, products))
    return s, t


def _fit_and_leverage(
    x: Floats, y: Floats, at: Floats, bandwidth: float, breaks: Floats, weights: Floats | None
) -> tuple[Floats, Floats]:
    """Return the fit ``a T_0 + b T_1``, and the weight ``a`` of an observation at the point."""
    fit, leverage = np.full(at.size, np.nan), np.ones(at.size)
    for data, part in zip(_segments(x, breaks), _segments(at, breaks), strict=True):
        for rows, powers, products in _weighted_sums(
            x[data], y[data], _part(weights, data), at[part], bandwidth, (5, 4)
        ):
            s, t = _times_kernel(powers), _times_kernel(products)
            a, b = line_coefficients(s[0], s[1], s[2])
            fit[part][rows] = np.where(s[0] > _EMPTY, a * t[0] + b * t[1], np.nan)
            leverage[part][rows] = a
    return fit, leverage


def local_linear(
    x: Floats,
    y: Floats,
    at: Floats,
    bandwidth: float,
    breaks: Floats = NO_BREAKS,
    weights: Floats | None = None,
) -> Floats:
    """Return the local-linear fit ``a T_0 + b T_1`` between the breaks; NaN in an empty window."""
    return _fit_and_leverage(x, y, at, bandwidth, breaks, weights)[0]


class QuadraticFit(NamedTuple):
    """The weights ``l_i = K(u_i) (c_0 + c_1 u_i + c_2 u_i**2)`` at each point, with sums."""

    coefficients: Floats
    mean: Floats
    variance: Floats
    squared_weights: Floats


def local_quadratic(
    x: Floats,
    values: Floats,
    at: Floats,
    bandwidth: float,
    breaks: Floats,
    weights: Floats | None = None,
) -> QuadraticFit:
    """Return ``sum_i l_i y_i``, ``sum_i l_i**2 v_i`` and ``sum_i l_i**2``, for `values` ``(y, v)``.

    The coefficients solve ``[S_(j+k)] c = (1, 0, 0)``. A slight ridge lowers the degree where a
    window has too few states. An empty window gives NaN.
    """
    if weights is not None:
        values = np.array([values[0], weights * values[1], weights])
    out, hankel = np.full((6, at.size), np.nan), np.add.outer(np.arange(3), np.arange(3))
    for data, part in zip(_segments(x, breaks), _segments(at, breaks), strict=True):
        sums = _weighted_sums(
            x[data], values[:, data], _part(weights, data), at[part], bandwidth, (9, 9)
        )
        for rows, powers, products in sums:
            s, t = _times_kernel(powers), _times_kernel(products)
            ridge = np.diag([1e-12, 1e-9, 1e-7])[..., None] * (s[0] + 1)
            c = np.linalg.inv(np.moveaxis(s[hankel] + ridge, 2, 0))[:, 0].T
            own = s if weights is None else t[:, 2]
            squares = np.stack([_times_kernel(t)[:, 1], _times_kernel(own)], axis=1)[hankel]
            forms = np.einsum("jp,jkvp,kp->vp", c, squares, c).clip(min=0)
            found = np.vstack([c, (c * t[:3, 0]).sum(axis=0), forms])
            out[:, part][:, rows] = np.where(s[0] > _EMPTY, found, np.nan)
    return QuadraticFit(out[:3], *out[3:])


def residuals_and_leverage(
    x: Floats, y: Floats, bandwidth: float, breaks: Floats, weights: Floats | None = None
) -> tuple[Floats, Floats]:
    """Return ``y - H y`` and the diagonal of ``H``, the local-linear smoother's matrix."""
    fit, leverage = _fit_and_leverage(x, y, x, bandwidth, breaks, weights)
    return y - fit, np.minimum(leverage if weights is None else leverage * weights, 1.0)


def loo_residuals(
    x: Floats,
    y: Floats,
    bandwidth: float,
    breaks: Floats = NO_BREAKS,
    own: Floats | None = None,
    *,
    weights: Floats | None = None,
    precision_ratios: Floats | None = None,
    out: Floats | None = None,
) -> Floats:
    """Return the studentised leave-out residuals of the local-linear fit.

    They are ``(y_i - sum_j l_ij y_j) / sqrt(1 + m_i sum_j l_ij**2)``, with ``l_ij`` the weights at
    ``x_i`` without row ``i`` and its cluster, and ``m_i`` the kernel weight of what is left out.
    The divisor gives a cluster's sum of residuals the variance of its errors' sum. A row without
    neighbours gets zero.

    By default each row is its own cluster. Otherwise `own` has, for each row, its cluster's seven
    sums of ``u**k`` and four of ``y u**k``.

    With `weights` all sums are weighted. The divisor then holds if they are precisions, and
    otherwise ``m_i`` is multiplied by each row's `precision_ratios`. Without those there is no
    divisor.
    """
    out = np.empty(y.shape) if out is None else out
    for part in _segments(x, breaks):
        xs, ys = x[part], y[..., part]
        for rows, powers, products in _weighted_sums(
            xs, ys, _part(weights, part), xs, bandwidth, (7, 4)
        ):
            values, mass = ys[..., rows], 1.0 if weights is None else weights[part][rows]
            if own is None:
                powers[0] -= mass
                products[0] -= mass * values
            else:
                sums = own[part][rows].T
                powers -= sums[:7]
                products -= sums[7:]
                mass = sums[0] - sums[2]
            s, t = _times_kernel(powers), _times_kernel(products)
            a, b = line_coefficients(s[0], s[1], s[2])
            scaled = values - a * t[0] - b * t[1]
            if weights is None or precision_ratios is not None:
                ratios = 1.0 if precision_ratios is None else precision_ratios[part][rows]
                scaled /= np.sqrt(1 + ratios * mass * squared_weights(s, a, b))
            out[..., part][..., rows] = np.where(s[0] > _EMPTY * mass, scaled, 0.0)
    return out


def tied_loo_residuals(
    x: Floats,
    y: Floats,
    clusters: Ints,
    bandwidth: float,
    breaks: Floats,
    weights: Floats | None,
    *,
    precision_ratios: Floats | None = None,
) -> Floats:
    """Return :func:`loo_residuals` for clusters that have one state each, from their means.

    `x` has each cluster's state, and `clusters` each row's position in `x`.
    """
    mass = np.bincount(clusters, weights) * 1.0
    totals = np.bincount(clusters, y if weights is None else y * weights)
    s, t = kernel_moments(x, totals / mass, bandwidth, breaks, mass)
    s[0] -= mass
    t[0] -= totals
    a, b = line_coefficients(s[0], s[1], s[2])
    residuals = (y - (a * t[0] + b * t[1])[clusters]) * (s[0] > _EMPTY * mass)[clusters]
    if weights is None or precision_ratios is not None:
        ratios = 1.0 if precision_ratios is None else precision_ratios
        residuals /= np.sqrt(1 + ratios * (mass * squared_weights(s, a, b))[clusters])
    return np.asarray(residuals)
