"""Two ways of asking for one model give the same numbers, whatever else the model has."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from sdcp_sm import ChangePointModel, ThresholdRegression
from sdcp_sm.exceptions import held_warnings

DRAWS = {"reps": 99, "rng": 0}
MONTHS = pd.period_range("2005-01", periods=120, freq="M")
#: The other features of a model, by the arguments that ask for them and their columns.
FEATURES = {
    "plain": {},
    "controls": {"exog": "z"},
    "weights": {"weights": "w"},
    "clusters": {"groups": "g"},
    "effects": {"absorb": "firm"},
    "all": {"exog": "z", "weights": "w", "groups": "g", "absorb": "firm"},
}


@pytest.fixture(scope="module")
def panel():
    """Four firms by month, with a season, a shift, and a control that follows the season."""
    rng = np.random.default_rng(0)
    t, firm = np.divmod(np.arange(480), 4)
    season = 4 * rng.standard_normal(12)[t % 12]
    z = season / 2 + rng.standard_normal(480)
    w = rng.uniform(0.5, 2, 480)
    y = season + z + firm + 0.02 * t + 4 * (t >= 70) + rng.standard_normal(480) / np.sqrt(w)
    g = rng.integers(60, size=480)
    return pd.DataFrame({"y": y, "t": t, "date": MONTHS[t], "firm": firm, "z": z, "w": w, "g": g})


def dummies(labels):
    return pd.get_dummies(labels, drop_first=True, prefix="is").astype(float)


def fitted(frame, feature, state="date", more=None, absorb=None, **options):
    given = {argument: frame[column] for argument, column in FEATURES[feature].items()}
    if more is not None:
        given["exog"] = pd.concat([given.get("exog"), more], axis=1)
    if absorb is not None:
        given["absorb"] = pd.concat([given.get("absorb"), absorb], axis=1)
    with held_warnings():
        return ChangePointModel(frame["y"], state=frame[state], **given).fit(**DRAWS, **options)


def numbers(res, controls):
    with held_warnings():
        band = res.get_prediction().summary_frame()
    own = res.controls.iloc[:controls]
    parts = [res.statistic, res.pvalue, res.params, res.bse, res.conf_int(), res.fittedvalues]
    return np.concatenate([np.ravel(part) for part in [*parts, band, own]])


def assert_same(one, other):
    count = min(len(one.controls), len(other.controls))
    assert one.params.size == 1
    np.testing.assert_allclose(numbers(one, count), numbers(other, count), rtol=1e-6, atol=1e-8)


@pytest.mark.parametrize("feature", FEATURES)
@pytest.mark.parametrize("options", [{}, {"bandwidth": 30.0}, {"cov_type": "HC"}])
def test_a_season_is_its_dummies(panel, feature, options):
    months = dummies(panel["t"] % 12)
    season = fitted(panel, feature, season=12, **options)
    assert_same(season, fitted(panel, feature, more=months, season=False, **options))


@pytest.mark.parametrize("feature", ["plain", "controls", "weights", "clusters"])
def test_the_season_of_a_median_is_its_dummies(panel, feature):
    months = dummies(panel["t"] % 12)
    season = fitted(panel, feature, season=12, target="median")
    assert_same(season, fitted(panel, feature, more=months, season=False, target="median"))


@pytest.mark.parametrize("feature", FEATURES)
def test_a_season_that_is_found_is_the_one_given(panel, feature):
    assert_same(fitted(panel, feature), fitted(panel, feature, season=12))


@pytest.mark.parametrize("feature", FEATURES)
@pytest.mark.parametrize("season", [None, 12])
def test_a_season_adds_nothing_to_its_own_dummies(panel, feature, season):
    months = dummies(panel["t"] % 12)
    both = fitted(panel, feature, more=months, season=season)
    assert_same(both, fitted(panel, feature, more=months, season=False))


@pytest.mark.parametrize("feature", FEATURES)
def test_dates_are_their_numbers(panel, feature):
    days = panel.assign(day=(panel["date"].dt.to_timestamp() - pd.Timestamp("1990")).dt.days)
    assert_same(fitted(days, feature, season=12), fitted(days, feature, state="day", season=12))


@pytest.mark.parametrize("feature", ["plain", "controls", "weights"])
def test_the_threshold_model_and_its_forecast_keep_the_season(panel, feature):
    frame = panel[panel["firm"] == 0].reset_index(drop=True)
    months = dummies(frame["t"] % 12)
    model = fitted(frame, feature, state="t", season=12).to_threshold_ar()
    given = {argument: frame[column] for argument, column in FEATURES[feature].items()}
    exog = pd.concat([frame["t"].rename("time"), given.pop("exog", None)], axis=1)
    direct = ThresholdRegression(
        frame["y"], exog, state=frame["t"], common=months, thresholds=model.thresholds, **given
    ).fit()
    assert model.params.to_numpy() == approx(direct.params.to_numpy())
    assert model.bse.to_numpy() == approx(direct.bse.to_numpy())
    future = pd.DataFrame({"time": [120, 121, 122], "z": [0.5, -1, 2]})[exog.columns]
    controls = {"exog": future[["z"]].to_numpy()} if "z" in future else {}
    forecast = model.forecast(3, state=future["time"].to_numpy(), reps=4000, rng=0, **controls)
    expected = direct.predict(future, state=future["time"], common=months[:3])
    assert forecast["mean"].to_numpy() == approx(np.asarray(expected), abs=0.1)


@pytest.mark.parametrize("feature", FEATURES)
def test_absorbed_effects_are_their_dummies(panel, feature):
    """The two are estimated beside a spline and beside a local line, so they agree only closely."""
    rng = np.random.default_rng(1)
    x = rng.standard_normal(480)
    region = pd.Series(rng.integers(8, size=480), name="region")
    y = panel["z"] + panel["firm"] + region + np.sin(x) + 3 * (x > 0.2) + rng.standard_normal(480)
    frame = panel.assign(x=x, y=y - ("exog" not in FEATURES[feature]) * panel["z"])
    options = {"state": "x", "bandwidth": 1.0, "grid": [0.2]}
    absorbed = fitted(frame, feature, absorb=region, **options)
    explicit = fitted(frame, feature, more=dummies(region), **options)
    error = explicit.bse.iloc[0]
    assert absorbed.params.iloc[0] == approx(explicit.params.iloc[0], abs=0.1 * error)
    assert absorbed.bse.iloc[0] == approx(error, rel=0.03)
    assert np.std(absorbed.fittedvalues - explicit.fittedvalues) < 0.05
    states = np.array([-1.0, 0.0, 1.0])
    with held_warnings():
        one, other = (res.get_prediction(states) for res in (absorbed, explicit))
    assert np.asarray(one.predicted_mean) == approx(np.asarray(other.predicted_mean), abs=0.1)
    assert np.asarray(one.se_mean) == approx(np.asarray(other.se_mean), rel=0.06)
