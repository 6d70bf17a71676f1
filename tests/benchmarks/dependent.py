"""Designs with repeated states, clusters and serial errors, and their tables."""

from functools import partial

import numpy as np
from scipy.signal import lfilter

from sdcp_sm import ChangePointModel
from tests.benchmarks.cells import covers, share, trials

SERIES = 2000


def clusters(rng, sizes, correlation, jump=0.0, drift=0.0):
    """A line on a normal state, with a random effect and rows shuffled. Also the jump's place."""
    groups, place = rng.permutation(np.repeat(np.arange(sizes.size), sizes)), rng.uniform(-0.5, 0.5)
    centres, effects = rng.standard_normal((2, sizes.size))[:, groups]
    x, own = centres + drift * rng.standard_normal(groups.size), rng.standard_normal(groups.size)
    errors = correlation**0.5 * effects + (1 - correlation) ** 0.5 * own
    return 0.5 * x + jump * (x >= place) + errors, x, groups, place


def arma(rng, nobs, phi, theta=0.0, jump=0.0, noise=0.0):
    """A line with ARMA errors; the state is time, or a trend with noise. Innovations have sd 1."""
    x = np.arange(nobs) / nobs + noise * rng.standard_normal(nobs)
    errors = lfilter([1, theta], [1, -phi], rng.standard_normal(nobs + 100))[100:]
    return x + jump * (x >= rng.uniform(0.2, 0.8)) + errors, x


def rejects(y, x, rng, groups=None, **options):
    model = ChangePointModel(y, state=x, groups=groups)
    return model.fit(rng=rng, max_change_points=1, progress=False, **options).pvalue <= 0.05


def _tied(rng, count, size, correlation, jump):
    y, x, groups, _ = clusters(rng, np.full(count, size), correlation, jump)
    means = [np.bincount(groups, values) / size for values in (y, x)]
    return rejects(y, x, rng), rejects(*means, rng) if jump else np.nan


def ties():
    yield ["design", "size", "jump", "power", "power on the group means"]
    cases = {
        "250 rows, each twice": (250, 2, 1.0, 1.25),
        "250 pairs, correlation 0.5": (250, 2, 0.5, 1.1),
        "250 pairs, correlation 0.9": (250, 2, 0.9, 1.25),
        "100 clusters of 10, correlation 0.2": (100, 10, 0.2, 1.0),
    }
    for name, (count, size, correlation, jump) in cases.items():
        design = partial(_tied, count=count, size=size, correlation=correlation)
        null, _ = trials(name, partial(design, jump=0.0), SERIES)
        yield [
            name,
            share(null),
            jump,
            *map(share, trials(name, partial(design, jump=jump), SERIES)),
        ]


def _grouped(rng, count, drift, jump):
    y, x, groups, place = clusters(rng, rng.integers(2, 15, count), 0.5, jump, drift)
    if not jump:
        return rejects(y, x, rng, groups)
    fit = ChangePointModel(y, state=x, groups=groups).fit(rng=rng, progress=False)
    return (
        fit.pvalue <= 0.05,
        covers(fit.conf_int(), jump),
        covers(fit.change_point_conf_int(), place),
    )


def groups():
    yield ["clusters", "state", "size", "jump", "power", "jump covered", "location covered"]
    for count, jump in ((50, 3.0), (200, 1.5)):
        for state, drift in (("constant", 0.0), ("drifting", 0.3)):
            name, design = f"{count} {state}", partial(_grouped, count=count, drift=drift)
            null = trials(name, partial(design, jump=0.0), SERIES)
            found = trials(name, partial(design, jump=jump), SERIES)
            yield [count, state, share(null), jump, *map(share, found)]


def _serial(rng, **design):
    return rejects(*arma(rng, **design), rng)


def serial():
    yield ["errors", "time, n = 100", "time, 250", "time, 800", "trend, 250", "trend, 800"]
    errors = {f"AR(1) at {phi}": (phi, 0.0) for phi in (0.3, 0.6, 0.8)} | {
        "ARMA(0.7, -0.3)": (0.7, -0.3)
    }
    for name, (phi, theta) in errors.items():
        cells = (
            trials(
                f"{name} {nobs} {noise}",
                partial(_serial, nobs=nobs, phi=phi, theta=theta, noise=noise),
                SERIES,
            )
            for nobs, noise in ((100, 0), (250, 0), (800, 0), (250, 0.02), (800, 0.02))
        )
        yield [name, *map(share, cells)]


def serial_power():
    yield ["n", "AR(1) at", "time", "trend"]
    for nobs, phi in ((250, 0.3), (800, 0.6)):
        design = partial(_serial, nobs=nobs, phi=phi, jump=3.0)
        cells = (
            trials(f"power {nobs}", partial(design, noise=noise), SERIES) for noise in (0, 0.02)
        )
        yield [nobs, phi, *map(share, cells)]


STATES = {
    "normal": lambda rng: rng.standard_normal(400),
    "rounded to tenths": lambda rng: rng.standard_normal(400).round(1),
    "time": lambda rng: np.linspace(-1.7, 1.7, 400),
}


def _independent(rng, state, jump):
    x = STATES[state](rng)
    y, seed = (
        0.5 * x + jump * (x >= rng.uniform(-0.8, 0.8)) + rng.standard_normal(400),
        rng.integers(2**32),
    )
    fit = ChangePointModel(y, state=x).fit(rng=seed, max_change_points=1, progress=False)
    found, plain = fit.pvalue <= 0.05, fit.cov_type == "HC"
    return found, found if plain else rejects(y, x, seed, cov_type="HC"), not plain


def independent():
    yield ["state", "size", "not HC", "power", 'power, `"HC"`']
    for state in STATES:
        null, found = (
            trials(state, partial(_independent, state=state, jump=j), SERIES) for j in (0, 1.1)
        )
        yield [state, share(null[0]), share(null[2]), share(found[0]), share(found[1])]


def _weighted(rng, nobs, power, jump):
    x, e = rng.standard_normal((2, nobs))
    weights = rng.lognormal(size=nobs)
    y = np.sin(x) + jump * (x >= rng.uniform(-0.5, 0.5)) + e * weights ** (-power / 2)
    fit = ChangePointModel(y, state=x, weights=weights).fit(rng=rng, progress=False)
    return fit.pvalue <= 0.05, covers(fit.conf_int(), jump)


def weights():
    yield ["lognormal weights", "n", "size", "power, at 2", "jump covered"]
    for name, power in (("survey weights", 0), ("precisions", 1)):
        for nobs in (250, 800):
            design = partial(_weighted, nobs=nobs, power=power)
            null = trials(f"{name} {nobs}", partial(design, jump=0.0), 2 * SERIES)[0]
            found = trials(f"{name} {nobs}", partial(design, jump=2.0), SERIES // 2)
            yield [name, nobs, share(null), *map(share, found)]


def _two_way(rng, shared, jump):
    labels = np.column_stack(np.divmod(np.arange(1500), 30))

    def draw(share):
        effects = rng.standard_normal(50)[labels[:, 0]] + rng.standard_normal(30)[labels[:, 1]]
        return (share / 2) ** 0.5 * effects + (1 - share) ** 0.5 * rng.standard_normal(1500)

    x = draw(shared)
    return rejects(0.5 * x + jump * (x >= rng.uniform(-0.5, 0.5)) + draw(2 / 3), x, rng, labels)


def two_way():
    yield ["share of the state's variance in the clusters", "size", "power, at 1"]
    for shared in (0.0, 0.9):
        designs = (partial(_two_way, shared=shared, jump=jump) for jump in (0.0, 1.0))
        counts = (SERIES, SERIES // 4)
        cells = map(partial(trials, f"two-way {shared}"), designs, counts)
        yield [shared, *map(share, cells)]


def _absorbed(rng, periods, clustered, jump):
    firm, year = np.divmod(np.arange(1200), periods)
    level, (u, e) = rng.standard_normal(1200 // periods)[firm], rng.standard_normal((2, 1200))
    x = (level + u) / 2**0.5
    y = np.sin(x) + jump * (x >= rng.uniform(-0.5, 0.5)) + 3 * level + np.cos(year) + e
    effects = np.column_stack([firm, year])
    model = ChangePointModel(y, state=x, absorb=effects, groups=firm if clustered else None)
    fit = model.fit(rng=rng, progress=False)
    return fit.pvalue <= 0.05, covers(fit.conf_int(), jump)


def absorbed():
    yield ["periods", "errors", "size", "power, at 1.5", "jump covered"]
    for periods, clustered in ((3, False), (3, True), (10, True)):
        design = partial(_absorbed, periods=periods, clustered=clustered)
        null = trials(f"absorbed {periods}", partial(design, jump=0.0), SERIES)[0]
        found = trials(f"absorbed {periods}", partial(design, jump=1.5), SERIES // 2)
        yield [periods, "by firm" if clustered else "HC", share(null), *map(share, found)]


SECTIONS = [ties, groups, weights, two_way, absorbed, serial, serial_power, independent]
