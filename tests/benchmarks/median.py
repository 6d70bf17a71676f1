"""The median's size, power and coverage, for docs/replication.md."""

from functools import partial

import numpy as np

from sdcp_sm import ChangePointModel
from tests.benchmarks.cells import covers, share, trials

SERIES, NOBS = 1000, 800

#: Errors with a median of zero, given which rows lie above a level.
ERRORS = {
    "normal": lambda rng, above: rng.standard_normal(NOBS),
    "t(2)": lambda rng, above: rng.standard_t(2, NOBS),
    "Cauchy": lambda rng, above: rng.standard_cauchy(NOBS),
    "lognormal": lambda rng, above: rng.lognormal(size=NOBS) - 1,
    "normal, 1 % coded -999": lambda rng, above: np.where(
        rng.random(NOBS) < 0.01, -999, rng.standard_normal(NOBS)
    ),
    "lognormal, spread triples": lambda rng, above: (
        (rng.lognormal(size=NOBS) - 1) * (1 + 2 * above)
    ),
    "lognormal, skewness reverses": lambda rng, above: (
        (rng.lognormal(size=NOBS) - 1) * (1 - 2 * above)
    ),
}


def _trial(rng, errors, jump, quantile=None):
    x = rng.standard_normal(NOBS) if rng.random() < 0.5 else rng.uniform(-1.73, 1.73, NOBS)
    curve = [0.5 * x, np.sin(x), 0.5 * x + 0.3 * x**2][rng.integers(3)]
    place = np.quantile(x, rng.uniform(0.15, 0.85) if quantile is None else quantile)
    jump *= rng.choice([-1, 1])
    y = curve + jump * (x >= place) + ERRORS[errors](rng, x >= place)
    fit = ChangePointModel(y, state=x).fit(target="median", rng=rng, progress=False)
    return (
        fit.pvalue <= 0.05,
        covers(fit.conf_int(), jump),
        covers(fit.change_point_conf_int(), place),
    )


def median():
    yield ["errors", "size", "power", "at the 15 % quantile", "jump covered", "location covered"]
    for name in ERRORS:
        design = partial(_trial, errors=name)
        null = trials(f"median {name}", partial(design, jump=0.0), SERIES)[0]
        found = trials(f"median {name}", partial(design, jump=2.0), SERIES // 2)
        aside = trials(f"median {name}", partial(design, jump=2.0, quantile=0.15), SERIES // 2)[0]
        yield [name, *map(share, (null, found[0], aside, *found[1:]))]
