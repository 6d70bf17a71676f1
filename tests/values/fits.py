"""Seeded fits to real data, some with a step added, and every number that each reports."""

from functools import cache, partial

import numpy as np
import pandas as pd
import statsmodels.api as sm

from sdcp_sm import (
    ChangePointModel,
    DynamicPanelThreshold,
    ThresholdAR,
    ThresholdRegression,
    ThresholdVAR,
)

DRAWS = {"reps": 199, "rng": 0}
PAPER = {"method": "density-weighted"}


@cache
def data(name):
    return getattr(sm.datasets, name).load_pandas().data


def voters(step=0.0):
    """A cross-section with a tied state, and clusters."""
    raw = data("anes96")
    return raw.assign(y=raw["selfLR"] + step * (raw["age"] > 45), w=raw["educ"] % 3 + 1)


def districts(step=0.0):
    """A cross-section with a continuous state."""
    raw = data("star98")
    share = 100 * raw["NABOVE"] / (raw["NABOVE"] + raw["NBELOW"])
    labels = {"g": np.arange(len(raw)) // 7, "w": np.sqrt(raw["NABOVE"] + raw["NBELOW"])}
    above = raw["LOWINC"] > 40
    return raw.assign(y=share + step * above, funds=raw["AVSALK"] / 2 + 9 * above, **labels)


def households(step=0.0):
    """A skewed state, and errors that grow with it."""
    raw = data("engel")
    return raw.assign(y=raw["foodexp"] + step * (raw["income"] > 800))


def firms(step=0.0):
    """A panel with holes."""
    raw = data("grunfeld").drop(index=[7, 50, 51, 133])
    logs = np.log(raw[["invest", "capital", "value"]])
    y = logs["invest"] + step * (logs["capital"] > 4.8)
    return logs.assign(y=y, firm=raw["firm"], year=raw["year"].astype(int), w=raw["year"] % 3 + 1)


def quarters(step=0.0):
    raw = data("macrodata")
    t = np.arange(len(raw))
    return raw.assign(y=raw["unemp"] + step * (t >= 120), t=t, change=raw["unemp"].diff())[1:]


def nile():
    return data("nile")


def sunspots():
    return data("sunspots").assign(y=lambda raw: np.sqrt(raw["SUNACTIVITY"]))


def sea(step=0.0):
    """Monthly temperatures, with a season."""
    y = data("elnino").drop(columns="YEAR").to_numpy().ravel()[:360]
    t = np.arange(y.size)
    return {"y": y + step * (t >= 200), "t": t}


def weeks(step=0.0):
    """Weekly carbon dioxide: a trend, a season of no whole period, and gaps."""
    raw = data("co2")[:700].assign(t=np.arange(700)).dropna().reset_index(drop=True)
    return raw.assign(y=raw["co2"] + step * (raw["t"] >= 400))


def short_panel():
    """Many firms over few years. The lag is 0.5, and the slope of x doubles where q passes 0."""
    q, x, errors = np.random.RandomState(0).standard_normal((3, 7, 300))
    y = np.where(q > 0, 2 * x, x) + np.linspace(-1, 1, 300) + errors
    for t in range(1, 7):
        y[t] += 0.5 * y[t - 1]
    year, firm = np.indices(y.shape)
    table = {"y": y, "x": x, "q": q, "year": year, "firm": firm}
    return pd.DataFrame({name: values.ravel() for name, values in table.items()})


def columns(frame, arguments):
    """Replace the names of columns by their values."""
    roles = ("state", "exog", "common", "groups", "entity", "time", "weights", "absorb")
    return {key: frame[value] if key in roles else value for key, value in arguments.items()}


def change_point(source, endog, model, **options):
    frame = source()
    fit = ChangePointModel(frame[endog], **columns(frame, model)).fit(**DRAWS, **options)
    names = ("statistic", "bandwidth", "interval", "change_points", "params", "bse", "fittedvalues")
    numbers = {name: getattr(fit, name) for name in names}
    numbers |= {f"scan {name}": fit.scan[name] for name in ("jump", "bse")}
    return numbers | {
        "drawn pvalues": np.append(fit.pvalue, fit.pvalues),
        "critical_value": fit.critical_value,
        "conf_int": fit.conf_int(),
        "cov_params": fit.cov_params(),
        "change_point_conf_int": fit.change_point_conf_int(),
        "transition_width": fit.transition_width(),
        "controls": fit.controls,
    }


def of_threshold_fit(fit):
    numbers = {name: getattr(fit, name) for name in ("thresholds", "params", "bse", "hqic")}
    numbers |= {"conf_int": fit.conf_int(), "threshold_bse": fit.threshold_bse}
    test = fit.test_regimes(49, 0)
    return numbers | {
        "threshold_conf_int": fit.threshold_conf_int(),
        "speed_conf_int": fit.speed_conf_int() if fit.speeds.size else [],
        "joint test": fit.f_test(np.eye(fit.params.size)[:2]).pvalue,
        "statistic": test.statistic,
        "drawn pvalues": test.pvalue,
        "prediction": fit.get_prediction().summary_frame(),
    }


def regression(source, endog, model, **options):
    frame = source()
    return of_threshold_fit(
        ThresholdRegression(frame[endog], **columns(frame, model)).fit(**options)
    )


def autoregression(source, endog, model, **options):
    fit = ThresholdAR(source()[endog], **model).fit(**options)
    return of_threshold_fit(fit) | {
        "forecast": fit.forecast(4, **DRAWS),
        "impulse_response": fit.impulse_response(3, **DRAWS),
    }


def vector_autoregression(source, endog, model, **options):
    fit = ThresholdVAR(source()[endog], **model).fit(**options)
    numbers = {name: getattr(fit, name) for name in ("thresholds", "params", "bse", "hqic")}
    test = fit.test_regimes(49, 0)
    return numbers | {
        "sigma_u": fit.sigma_u,
        "conf_int": fit.conf_int(),
        "threshold_conf_int": fit.threshold_conf_int(),
        "statistic": test.statistic,
        "drawn pvalues": test.pvalue,
        "forecast": fit.forecast(4, **DRAWS),
        "impulse_response": fit.impulse_response(3, **DRAWS),
    }


def dynamic_panel(source, endog, model, **options):
    frame = source()
    fit = DynamicPanelThreshold(frame[endog], **columns(frame, model)).fit(**DRAWS, **options)
    numbers = {name: getattr(fit, name) for name in ("thresholds", "params", "bse")}
    test = fit.test_regimes(49, 0)
    return numbers | {
        "conf_int": fit.conf_int(),
        "threshold_conf_int": fit.threshold_conf_int(),
        "overidentification": fit.test_overidentification(),
        "serial correlation": fit.test_serial_correlation(),
        "statistic": test.statistic,
        "drawn pvalues": test.pvalue,
    }


def case(call, source, endog, model, *, step=None, **options):
    return partial(call, source if step is None else partial(source, step), endog, model, **options)


jump, threshold, tar = (partial(case, call) for call in (change_point, regression, autoregression))
var = partial(case, vector_autoregression)
dynamic = partial(case, dynamic_panel)

AGE, POVERTY, TIME = {"state": "age"}, {"state": "LOWINC"}, {"state": "t"}
SCHOOLS = POVERTY | {"exog": "PERASIAN"}
PANEL = {"state": "capital", "entity": "firm", "time": "year"}
EFFECTS = PANEL | {"exog": "value", "entity_effects": True}
SYSTEM = ["change", "infl", "tbilrate"]
SHORT_PANEL = {"state": "q", "exog": "x", "entity": "firm", "time": "year"}

CASES = {
    "jump, none": jump(districts, "y", POVERTY),
    "jump, weak": jump(districts, "y", POVERTY, step=17),
    "jump, plain": jump(districts, "y", POVERTY, step=80),
    "jump, controls": jump(districts, "y", POVERTY | {"exog": ["PERASIAN", "AVSALK"]}, step=20),
    "jump, control that jumps": jump(districts, "y", POVERTY | {"exog": "funds"}, step=20),
    "jump, clusters": jump(districts, "y", SCHOOLS | {"groups": "g"}, step=25),
    "jump, weights": jump(districts, "y", POVERTY | {"weights": "w"}, step=25),
    "jump, weighted clusters": jump(
        districts, "y", POVERTY | {"weights": "w", "groups": "g"}, step=25
    ),
    "jump, curvature": jump(districts, "y", POVERTY, step=30, curvature=0.05),
    "jump, ties": jump(voters, "y", AGE, step=1.5),
    "jump, few clusters": jump(voters, "y", AGE | {"groups": "income"}, step=2),
    "jump, two-way": jump(voters, "y", AGE | {"groups": ["income", "TVnews"]}, step=2),
    "jump, clusters by state": jump(voters, "y", AGE, step=2, cov_type="cluster"),
    "jump, absorbed": jump(firms, "y", PANEL | {"absorb": ["firm", "year"]}, step=1),
    "jump, skewed": jump(households, "y", {"state": "income"}, step=250),
    "jump, volatility": jump(quarters, "infl", TIME, target="volatility"),
    "jump, Nile": jump(nile, "volume", {"state": "year"}),
    "jump, persistent": jump(quarters, "y", TIME, step=4),
    "jump, HAC": jump(quarters, "infl", {"state": "tbilrate", "exog": "unemp"}, cov_type="HAC"),
    "jump, season": jump(sea, "y", TIME, step=4),
    "jump, season and gaps": jump(weeks, "y", TIME, step=3),
    "jump, lags": jump(sunspots, "y", {"lags": 2}),
    "jump, panel": jump(firms, "y", PANEL, step=3),
    "jump, panel in time": jump(firms, "y", PANEL | {"state": "year"}, cov_type="HAC"),
    "paper": jump(districts, "y", POVERTY, step=40, **PAPER),
    "paper, series": jump(sunspots, "y", {}, **PAPER),
    "paper, Gumbel": jump(sunspots, "y", {}, bootstrap="gumbel", **PAPER),
    "threshold": threshold(districts, "y", SCHOOLS),
    "threshold, four regimes": threshold(voters, "y", AGE | {"n_regimes": 4}),
    "threshold, common": threshold(
        voters, "y", AGE | {"common": "PID", "n_regimes": 3, "groups": "income"}
    ),
    "threshold, weights": threshold(districts, "y", SCHOOLS | {"weights": "w"}),
    "threshold, two-way": threshold(voters, "y", AGE | {"groups": ["income", "TVnews"]}, step=1),
    "threshold, entity effects": threshold(firms, "y", EFFECTS),
    "threshold, Driscoll-Kraay": threshold(firms, "y", EFFECTS, cov_type="driscoll-kraay"),
    "threshold, absorbed": threshold(
        firms, "y", PANEL | {"exog": "value", "absorb": ["firm", "year"], "weights": "w"}
    ),
    "kink": threshold(districts, "y", SCHOOLS | {"shape": "kink", "groups": "g"}),
    "kink, two": threshold(quarters, "y", TIME | {"shape": "kink", "n_regimes": 3}, cov_type="HAC"),
    "logistic": threshold(districts, "y", SCHOOLS | {"shape": "logistic"}),
    "logistic, abrupt": threshold(nile, "volume", {"state": "year", "shape": "logistic"}),
    "logistic, two": threshold(quarters, "infl", TIME | {"shape": "logistic", "n_regimes": 3}),
    "AR": tar(sunspots, "y", {"order": 3, "delay": 2}),
    "AR, HAC": tar(quarters, "change", {"order": (2, 1)}, cov_type="HAC"),
    "AR, logistic": tar(sunspots, "y", {"order": 2, "delay": 2, "shape": "logistic"}),
    "VAR": var(quarters, SYSTEM, {"order": 2, "window": 4}),
    "VAR, three regimes": var(quarters, SYSTEM, {"delay": 2, "n_regimes": 3}, cov_type="HC3"),
    "dynamic panel": dynamic(short_panel, "y", SHORT_PANEL),
    "dynamic panel, kink": dynamic(short_panel, "y", SHORT_PANEL | {"shape": "kink"}),
}
