"""An unbalanced panel of firms, and its regressions with the effects as dummies."""

import numpy as np
import pandas as pd

from sdcp_sm import ThresholdRegression
from tests.threshold import plain


def firms(count=40, years=8, seed=0):
    """The slope of x goes from 0.5 to 1.5 at q = 0.4. The state drifts with the years."""
    rng, n = np.random.default_rng(seed), count * years
    d = pd.DataFrame(rng.normal(size=(n, 3)), columns=["x", "z", "e"])
    d["firm"], d["year"] = np.arange(n) // years, 2000 + np.arange(n) % years
    d["ind"], d["market"], d["w"] = d.firm % 3, rng.integers(6, size=n), rng.lognormal(size=n)
    d["q"] = 0.7 * rng.uniform(size=n) + 0.3 * (d.year - 2000) / years
    d["x"] += 1 + np.sin(d.year)
    effects = rng.normal(size=count)[d.firm] + np.cos(d.year * (1 + d.ind))
    d["y"] = np.where(d.q <= 0.4, 0.5, 1.5) * d.x + d.z + effects + 0.5 * d.e
    d["cell"] = d.ind * 10_000 + d.year
    return d.sample(frac=0.85, random_state=seed).reset_index(drop=True)


def model(d, formula="y ~ x", **options):
    return ThresholdRegression.from_formula(formula, d, **{"state": "q", "common": "z"} | options)


def dummies(d, names):
    return np.hstack([plain.dummies(d[name].to_numpy()) for name in names])


def split(d, threshold=0.4):
    return d.assign(lo=d.x * (d.q <= threshold), hi=d.x * (d.q > threshold))
