"""Bias, coverage, size and power of the dynamic panel threshold model.

``python -m tests.benchmarks.dynamic_panel``. Every design has seeds of its own, spawned from
``--seed``. The lag is 0.5, and a slope of 1 doubles at a threshold that is drawn anew each time.
"""

import argparse
import zlib

import numpy as np
import pandas as pd
from scipy import stats

from sdcp_sm import DynamicPanelThreshold
from tests.benchmarks.pages import publish, table

LAG, REPS, BURN = 0.5, 199, 20

#: The arguments of `panel`, and those of the model.
DESIGNS = {
    "exogenous state": ({}, {}),
    "persistent state": ({"persistence": 0.8}, {}),
    "endogenous state": ({"persistence": 0.8, "q_error": 0.5}, {"endogenous": "q"}),
    "endogenous regressor": ({"persistence": 0.8, "x_error": 0.5}, {"endogenous": "x"}),
    "both endogenous": (
        {"persistence": 0.8, "q_error": 0.5, "x_error": 0.5},
        {"endogenous": ["q", "x"]},
    ),
    "gaps, unequal variances": ({"persistence": 0.5, "rough": True}, {}),
    "xthenreg's instruments": (
        {"persistence": 0.8, "q_error": 0.5},
        {"endogenous": "q", "instrument_degree": 0, "collapse": False},
    ),
    "kink": ({"persistence": 0.5, "kink": True}, {"shape": "kink"}),
    "kink, endogenous state": (
        {"persistence": 0.8, "q_error": 0.5, "kink": True},
        {"shape": "kink", "endogenous": "q"},
    ),
}


def panel(
    rng,
    change=1.0,
    threshold=0.0,
    *,
    entities=500,
    periods=8,
    persistence=0.0,
    q_error=0.0,
    x_error=0.0,
    kink=False,
    rough=False,
):
    """Return a panel whose errors, state and regressor have variance 1, given the entity's effect.

    The shocks of q and x have the correlations `q_error` and `x_error` with the error. A `rough`
    panel has skewed errors whose variance follows x and the entity, and lacks a tenth of its rows.
    """
    shape = (BURN + periods, entities)
    effect, (e, q, x) = rng.standard_normal(entities), rng.standard_normal((3, *shape))
    q, x = (r * e + np.sqrt(1 - r**2) * v for r, v in ((q_error, q), (x_error, x)))
    for t in range(1, len(e)):
        for v in (q, x):
            v[t] = persistence * v[t - 1] + np.sqrt(1 - persistence**2) * v[t]
    if rough:
        scale = rng.uniform(0.5, 1.5, entities) * np.sqrt((1 + x**2) / 2)
        e = scale * (rng.chisquare(4, shape) - 4) / np.sqrt(8)
    x = x + 0.3 * effect
    y = (
        x
        + effect
        + e
        + (q + change * (q - threshold).clip(0) if kink else change * x * (q > threshold))
    )
    for t in range(1, len(e)):
        y[t] += LAG * y[t - 1]
    t, entity = np.indices((periods, entities)).reshape(2, -1)
    columns = {name: v[BURN:].ravel() for name, v in {"y": y, "x": x, "q": q}.items()}
    frame = pd.DataFrame({"id": entity, "t": t, **columns})
    return frame[rng.random(len(frame)) > 0.1] if rough else frame


def model(frame, **options):
    return DynamicPanelThreshold.from_formula(
        "y ~ x", frame, state="q", entity="id", time="t", **options
    )


def normal_margin(fit):
    """Half of the usual normal interval: a kernel derivative, with xthenreg's bandwidth."""
    gmm = fit._record.search
    equations, threshold = gmm.equations, fit.thresholds[0]
    state, delta = equations.levels.data.state, gmm.scaled_params[len(equations.linear) :]
    if equations.kink:
        derivative = delta[0] * (state > threshold) / equations.levels.state_sd
    else:
        bandwidth = 1.5 * 1.06 * state.std() * fit.n_entities**-0.2
        derivative = delta @ equations._switching * stats.norm.pdf(state, threshold, bandwidth)
    jacobian = gmm.root @ equations.instruments @ np.vstack([gmm.regressors, derivative]).T
    return 1.96 * np.sqrt(np.linalg.inv(jacobian.T @ jacobian)[-1, -1])


def trial(rng, world, options, method):
    threshold = rng.uniform(-0.5, 0.5)
    fit = model(panel(rng, 1.0, threshold, **world), **options).fit(method, reps=REPS, rng=rng)
    null = model(panel(rng, 0.0, **world), **options, grid=50).fit("two-step")
    truth = {"y.L1[0]": LAG, "y.L1[1]": LAG, "const[1]": 0, "x[0]": 1, "x[1]": 2}
    truth = pd.Series(truth | {"y.L1": LAG, "q[0]": 1, "q[1]": 2, "x": 1})[fit.params.index]
    frame, (lower, upper) = fit.summary_frame(), fit.threshold_conf_int()[0]
    inside = (frame.iloc[:, -2] <= truth) & (truth <= frame.iloc[:, -1])
    return {
        **{f"bias {k}": v for k, v in (frame["coef"] - truth).filter(like="L1").items()},
        **{f"covers {k}": v for k, v in inside.items()},
        "threshold": lower <= threshold <= upper,
        "width": upper - lower,
        "normal": abs(fit.thresholds[0] - threshold) <= normal_margin(fit),
        "size": null.test_regimes(REPS, rng).pvalue <= 0.05,
        "power": fit.test_regimes(REPS, rng).pvalue <= 0.05,
        "J": fit.test_overidentification()["pvalue"] <= 0.05,
        "AR(2)": fit.test_serial_correlation()["pvalue"] <= 0.05,
    }


def row(name, runs, seed, method):
    world, options = DESIGNS[name]
    rng = np.random.default_rng([seed, zlib.crc32(name.encode())])
    found = pd.DataFrame([trial(rng, world, options, method) for _ in range(runs)]).astype(float)
    means = found.mean()
    bias = max(means.filter(like="bias"), key=abs)
    rates = [means.filter(like="covers").min(), means["threshold"], found["width"].median()]
    rates += means[["normal", "size", "power", "J", "AR(2)"]].tolist()
    return [name, runs, f"{bias:.3f}", *(f"{rate:.2f}" for rate in rates)]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("designs", nargs="*", default=list(DESIGNS))
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--method", default="cue")
    parser.add_argument("--write", action="store_true")
    args = parser.parse_args()
    rows = [row(name, args.runs, args.seed, args.method) for name in args.designs]
    headers = ["design", "panels", "lag's bias", "coefficients", "threshold", "its width"]
    headers += ["normal interval", "size", "power", "J", "AR(2)"]
    publish("docs/threshold_accuracy.md", "dynamic panel", table(headers, rows), args.write)


if __name__ == "__main__":
    main()
