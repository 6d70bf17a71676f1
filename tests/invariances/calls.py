"""Call each public entry point on a table, and return its numbers in the original units."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import sdcp_sm

DRAWS = {"reps": 39, "rng": 0}
#: The arguments that take a column. Their values in a case are roles of the table.
COLUMNS = ("state", "exog", "common", "groups", "entity", "time", "weights", "absorb")


def values(table, roles):
    """Return one column, or several, in the table's form. A formula's table gives pandas."""
    part = table[roles] if len(roles) == 1 else table.frame[[table.name(role) for role in roles]]
    if table.form == "arrays":
        return part.to_numpy()
    if table.form != "polars":
        return part
    pl = pytest.importorskip("polars")
    frame = pl.DataFrame({str(n): c.tolist() for n, c in pd.DataFrame(part).items()})
    return frame.to_series() if part.ndim == 1 else frame


def by_value(table, options):
    """Return the arguments with values for their roles. A category comes as a dummy."""
    if "k" in options.get("exog", ""):
        dummy = (table["k"] != table["k"].min()).astype(float)
        frame = table.frame.copy()
        frame[table.name("k")] = dummy
        table = replace(table, frame=frame)
    return {key: values(table, v) if key in COLUMNS else v for key, v in options.items()}


def by_name(table, options):
    def names(roles):
        return table.name(roles) if len(roles) == 1 else [table.name(role) for role in roles]

    return {key: names(value) if key in COLUMNS else value for key, value in options.items()}


def build(model, table, options):
    if table.form != "formula":
        return model(values(table, "y"), **by_value(table, options))
    terms = [f"Q({table.name(role)!r})" for role in options.get("exog", "")]
    named = {key: value for key, value in by_name(table, options).items() if key != "exog"}
    named |= {"common": [named["common"]]} if "common" in named else {}
    formula = f"Q({table.name('y')!r}) ~ {' + '.join(terms) or 1}"
    return model.from_formula(formula, table.frame, **named)


def places(table, options, points):
    """Return levels of the state in the original units."""
    points = np.asarray(points, dtype=float)
    return (points - table.s_origin) / table.s_unit if "state" in options else points / table.y_unit


def to_units(table, options):
    """Return options in the table's units."""
    change = {
        "bandwidth": lambda h: h * table.s_unit,
        "curvature": lambda m: m * table.y_unit / table.s_unit**2,
        "thresholds": lambda c: c * table.s_unit + table.s_origin,
        "grid": lambda c: np.array(c) * table.s_unit + table.s_origin,
    }
    return {key: change.get(key, lambda same: same)(value) for key, value in options.items()}


def by_row(table, series):
    """Return a value for each of the original rows, by label. Repeated rows count once."""
    rows = table.frame.index[series.index] if table.form in ("arrays", "polars") else series.index
    series = pd.Series(series.to_numpy(), rows).sort_index()
    return series[~series.index.duplicated() & (series.index < 1000)].to_numpy()


def change_point_fit(table, options, fitting):
    model = build(sdcp_sm.ChangePointModel, table, options)
    return model.fit(**to_units(table, fitting), **DRAWS)


def change_point(table, options, fitting):
    fit = change_point_fit(table, options, fitting)
    size = 1 if fitting.get("target") == "volatility" else table.y_unit
    return {
        "nobs": fit.nobs,
        "statistic": fit.statistic,
        "pvalue": fit.pvalue,
        "bandwidth": fit.bandwidth / (table.s_unit if "state" in options else table.y_unit),
        "change_points": places(table, options, fit.change_points),
        "scan": fit.scan["jump"].to_numpy() / size,
        "bse": fit.bse.to_numpy() / size,
        "fitted": by_row(table, fit.fittedvalues) / table.y_unit,
    }


def from_rows(table, options, found):
    points = [places(table, options, points) for points in found["change_points"]]
    numbers = {name: found[name].to_numpy(float) for name in ("nobs", "statistic", "pvalue")}
    assert found["error"].isna().all(), found["error"].tolist()
    return numbers | {"change_points": np.concatenate(points)}


def search(table, options, fitting):
    arguments = by_value(table, options)
    candidates = arguments.pop("state", None)
    found = sdcp_sm.search_states(values(table, "y"), candidates, **arguments, **fitting, **DRAWS)
    found = found.sort_values("statistic")
    return from_rows(table, options, found) | {"pvalue_adjusted": found["pvalue_adjusted"]}


def many(table, options, fitting):
    frame = table.frame
    if table.form == "polars":
        frame = values(table, "".join(frame))
    elif table.form == "arrays":
        frame = {name: column.to_numpy() for name, column in frame.items()}
    named = by_name(table, options)
    found = sdcp_sm.fit_many(frame, endog=table.name("y"), **named, **fitting, **DRAWS)
    return from_rows(table, options, found)


def of_threshold_fit(table, options, fit):
    numbers = {
        "nobs": fit.nobs,
        "thresholds": places(table, options, fit.thresholds),
        "fitted": by_row(table, fit.fittedvalues) / table.y_unit,
    }
    if "thresholds" not in options:
        test = fit.test_regimes(**DRAWS)
        numbers |= {"statistic": test.statistic, "pvalue": test.pvalue}
        numbers["interval"] = places(table, options, fit.threshold_conf_int())
    # Another base category, or origin, gives the constants another meaning.
    slopes = ~fit.params.index.str.startswith("const")
    return numbers | {"tvalues": np.sort(np.abs(fit.tvalues[slopes].to_numpy()))}


def regression_fit(table, options, fitting):
    return build(sdcp_sm.ThresholdRegression, table, to_units(table, options)).fit(**fitting)


def regression(table, options, fitting):
    return of_threshold_fit(table, options, regression_fit(table, options, fitting))


def autoregression_fit(table, options, fitting):
    arguments = by_value(table, to_units(table, options))
    make = sdcp_sm.ThresholdAR.select if "max_order" in options else sdcp_sm.ThresholdAR
    return make(values(table, "y"), **arguments).fit(**fitting)


def autoregression(table, options, fitting):
    return of_threshold_fit(table, options, autoregression_fit(table, options, fitting))


def hansen(table, options, fitting):
    test = sdcp_sm.hansen_test(values(table, "y"), **by_value(table, options), **fitting, **DRAWS)
    threshold = places(table, options, test.threshold)
    return {"statistic": test.statistic, "pvalue": test.pvalue, "thresholds": threshold}


def tsay(table, options, fitting):
    test = sdcp_sm.tsay_test(values(table, "y"), **by_value(table, options), **fitting)
    return {"statistic": test.statistic}


def adcf(table, options, fitting):
    arguments = by_value(table, options)
    return {"statistic": sdcp_sm.diagnostics.adcf(values(table, "y"), **arguments, **fitting)}


def predicted(call, table, options, fitting):
    """Return a fit's prediction for its own rows, and its fitted values."""
    fit = {change_point: change_point_fit, regression: regression_fit}.get(call, autoregression_fit)
    fit, given = fit(table, options, fitting), by_value(table, options)
    if call is autoregression:
        given = {key: given[key] for key in ("state", "exog", "entity", "time") if key in given}
        return fit.predict(values(table, "y"), **given).dropna(), fit.fittedvalues
    if table.form == "formula":
        return fit.predict(table.frame), fit.fittedvalues
    if call is change_point:
        own = fit.predict(given["state"], given.get("exog"), absorb=given.get("absorb"))
        return own, fit.fittedvalues
    others = {key: given[key] for key in ("state", "common", "entity", "absorb") if key in given}
    return fit.predict(given.get("exog"), **others), fit.fittedvalues


def instants(dates):
    """Return dates of any type as the days on which they start."""
    dates = pd.Index(dates)
    stamps = dates.to_timestamp() if isinstance(dates, pd.PeriodIndex) else pd.DatetimeIndex(dates)
    return stamps.to_numpy("datetime64[D]").astype(float)


def against_dates(table):
    """Give dates to every argument of the jump test that takes them."""
    dates, y = table["d"], table["y"] + (table.frame.index >= 100)
    model = sdcp_sm.ChangePointModel(y, state=dates)
    fit = model.fit(**DRAWS)
    options = {"grid": dates[[100]], "bandwidth": pd.Timedelta(days=3000), **DRAWS}
    return {
        "statistic": fit.statistic,
        "pvalue": fit.pvalue,
        "bse": fit.bse,
        "fitted": fit.fittedvalues,
        "regimes": fit.regimes,
        "predicted": fit.predict(dates[5:8]) - fit.fittedvalues[5:8],
        "interval": model.fit(interval=list(dates[[41, 150]]), **DRAWS).statistic,
        "grid": instants(model.fit(**options).change_points),
        "search": sdcp_sm.search_states(y, dates, **options)["statistic"],
        "many": sdcp_sm.fit_many({"y": y, "d": dates}, state="d", **options)["statistic"],
    }


def forecasts(table):
    """Forecast a series and a system, with their regressor's future taken by date."""
    rows, x = table.frame[:-3], table["x"].set_axis(table["d"])
    numbers = {}
    for model, endog in ((sdcp_sm.ThresholdAR, "y"), (sdcp_sm.ThresholdVAR, ["y", "s"])):
        fit = model(rows[endog], exog=rows["x"], time=rows["d"]).fit()
        found = fit.forecast(3, exog=x, **DRAWS)
        numbers[model.__name__] = np.column_stack([instants(found.index), found])
    return numbers
