"""The dynamic panel as it is used: its results, its options and its errors."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sdcp_sm import DataWarning, DynamicPanelThreshold
from tests.benchmarks.dynamic_panel import panel

DATA = panel(np.random.default_rng(0), entities=300, periods=7, persistence=0.7)
DATA = DATA.assign(sector=DATA["id"] % 5, z=np.random.default_rng(1).standard_normal(len(DATA)))


def model(formula="y ~ x", data=DATA, **options):
    options = {"state": "q", "entity": "id", "time": "t", "grid": 40} | options
    return DynamicPanelThreshold.from_formula(formula, data, **options)


def notes(fit):
    return " ".join(str(fit.summary()).split())


@pytest.fixture(scope="module")
def fit():
    return model(grid=None).fit()


def test_it_finds_the_model(fit):
    assert fit.params.index.tolist() == ["y.L1[0]", "x[0]", "const[1]", "y.L1[1]", "x[1]"]
    assert (abs(fit.params - [0.5, 1, 0, 0.5, 2]) < 3 * fit.bse).all()
    (lower, upper), (inner_lower, inner_upper) = (fit.threshold_conf_int(a)[0] for a in (0.01, 0.3))
    assert -0.4 < lower < inner_lower <= fit.thresholds[0] < inner_upper < upper < 0.4
    assert lower < 0 < upper
    assert (fit.nobs, fit.n_entities, fit.n_instruments) == (1500, 300, 20)
    assert fit.test_regimes(199, 0).pvalue == pytest.approx(0.005)
    assert fit.test_serial_correlation(1)["statistic"] < -5


def test_the_tables_agree(fit):
    frame = fit.summary_frame(0.1)
    assert frame.columns[:2].tolist() == ["coef", "std err"]
    assert_allclose(frame, np.c_[fit.params, fit.bse, fit.tvalues, fit.pvalues, fit.conf_int(0.1)])
    assert_allclose(np.diag(fit.cov_params()), fit.bse**2)
    assert_allclose(fit.t_test("const[1] = 0").pvalue, fit.pvalues["const[1]"])
    same = "y.L1[0] = y.L1[1]"
    assert_allclose(fit.wald_test(same).pvalue, fit.t_test(same).pvalue)
    for text in ("Hansen's J, chi2(14)", "Arellano-Bond AR(2)", "Strictly exogenous: x, q."):
        assert text in notes(fit)
    assert notes(pickle.loads(pickle.dumps(fit))) == notes(fit)


def test_names_stay_text():
    data = DATA.rename(columns={"q": "<b>$a_", "x": "$x_"})
    found = model("y ~ Q('$x_')", data, state="<b>$a_").fit()
    assert "<b>" not in found.summary().as_html()
    figure = found.plot()
    figure.canvas.draw()
    assert len(figure.axes) == 3


def test_a_known_threshold(fit):
    known = model(grid=None, thresholds=fit.thresholds).fit()
    assert_allclose(known.params, fit.params, atol=0.01)
    assert known.test_overidentification()["df"] == pytest.approx(
        fit.test_overidentification()["df"] + 1
    )
    assert "given, not estimated" in notes(known)
    assert len(known.plot().axes) == 2
    with pytest.raises(ValueError, match="no interval"):
        known.threshold_conf_int()


def test_the_tests_notice_serially_correlated_errors():
    noise = np.random.default_rng(2).standard_normal((8, 300))
    found = model(data=DATA.assign(y=DATA["y"] + 3 * (noise[1:] + noise[:-1]).ravel())).fit()
    assert found.test_serial_correlation()["pvalue"] < 0.01


def test_instruments_can_be_limited():
    def count(**options):
        return model(endogenous=["x", "q"], **options).n_instruments

    assert count(instrument_degree=0, collapse=False) == 5 + 3 * 15
    assert count(instrument_degree=0, collapse=False, instrument_lags=1) == 5 + 3 * 5
    assert count(instrument_degree=0) == 1 + 3 * 5
    assert count(instrument_degree=2, instrument_lags=2) == 1 + 3 * 2 + 3 * 2


@pytest.mark.parametrize(
    ("formula", "options", "note"),
    [
        ("y ~ x + I(x**2) + x:z + z", {"endogenous": "x"}, "Endogenous: x, I(x ** 2), x:z. Pre"),
        ("y ~ x + I(q*2)", {"predetermined": ["q"]}, "Predetermined: y.L1, I(q * 2), q. Str"),
        ("y ~ x + z", {"state": "I(z)", "endogenous": "I(z)"}, "Endogenous: z, I(z). Pre"),
        ("y ~ x", {"state": "np.tanh(y.shift())"}, "Predetermined: y.L1, np.tanh(y.shift())."),
        ("y ~ x", {"state": "np.abs(y.shift())"}, "Endogenous: np.abs(y.shift()). Pre"),
        ("y ~ x + I(5 - 100 * y2)", {}, "Predetermined: y.L1, I(5 - 100 * y2). Str"),
        ("y ~ x", {"common": "np.arcsinh(y2)"}, "Predetermined: y.L1, np.arcsinh(y2). Str"),
        ("y ~ x + y2", {}, "Predetermined: y.L1, y2. Str"),
    ],
)
def test_exogeneity_follows_the_terms(formula, options, note):
    data = DATA.assign(y2=DATA.groupby("id")["y"].shift(2))
    assert note in notes(model(formula, data, missing="drop", **options).fit("two-step"))


@pytest.mark.parametrize("shape", ["jump", "kink"])
def test_the_lagged_response_as_the_state(shape):
    data = DATA.assign(last=DATA.groupby("id")["y"].shift())
    own, *others = (
        model(data=data, state=state, missing="drop", shape=shape).fit()
        for state in ("y", "y.shift(1)", "last")
    )
    assert {"y.L1[0]", "y.L1[1]"} <= set(own.params.index)
    for other in others:
        assert_allclose(other.summary_frame(), own.summary_frame(), atol=1e-6)


@pytest.mark.parametrize(
    "form",
    [
        lambda lag: lag.astype("float32"),
        lambda lag: lag.round(6),
        lambda lag: 100 * lag,
        lambda lag: lag - lag.mean(),
        lambda lag: lag.clip(*lag.quantile([0.05, 0.95])),
        np.exp,
    ],
)
def test_a_monotone_function_of_the_lag_splits_as_the_lag_does(form):
    data = DATA.assign(last=form(DATA.groupby("id")["y"].shift()))
    own, other = (
        model(data=data, state=state, missing="drop", grid=None).fit() for state in ("y", "last")
    )
    assert other.n_instruments == own.n_instruments
    assert_allclose(other.summary_frame(), own.summary_frame(), atol=1e-3)


def test_year_effects_absorb_common_shocks():
    shocked = DATA.assign(y=DATA["y"] + 3 * np.sin(DATA["t"]))
    options = {"common": "C(t)", "shape": "kink", "collapse": False}
    before, after = (model(data=data, **options).fit() for data in (DATA, shocked))
    assert_allclose(after.params[:4], before.params[:4], atol=1e-5)
    assert model(data=shocked).fit().test_overidentification()["pvalue"] < 0.01


def test_absorbed_terms_are_named():
    with pytest.warns(DataWarning, match="absorb them: sector"):
        found = model(common="z + sector").fit()
    assert_allclose(found.params, model(common="z").fit().params)


def test_a_state_that_is_fixed_within_entities_has_no_shift():
    data = DATA.assign(
        x=DATA["x"] + 5, y=DATA["z"] + DATA["x"] * np.where(DATA["sector"] > 2, 3, 1)
    )
    found = model(data=data, state="sector").fit()
    assert_allclose(found.thresholds, [2])
    assert_allclose(found.threshold_conf_int(), [[2, 3]])
    assert_allclose(found.params, [0, 1, 0, 3], atol=0.2)
    assert "there is no const" in notes(found)


def test_a_binary_state():
    found = model(state="I(1.0 * (q > 0))").fit()
    assert (abs(found.params - [0.5, 1, 0, 0.5, 2]) < 3 * found.bse).all()
    assert_allclose(found.threshold_conf_int(), [[0, 1]], atol=1e-12)


def test_three_periods_are_enough():
    found = model(data=DATA[DATA["t"] < 3]).fit()
    assert found.nobs == 300
    assert found.test_serial_correlation().isna().all()
    assert "needs five periods" in notes(found)


def test_a_subset_keeps_its_lags_and_a_missing_value_is_a_gap():
    assert model(subset=DATA["t"] >= 3).fit().nobs == 900
    hole = (DATA["t"] == 3) & (DATA["id"] < 40)
    blank = DATA.copy()
    blank.loc[hole, ["y", "x", "q"]] = np.nan
    found = model(data=blank, missing="drop").fit()
    assert found.nobs == 1500 - 3 * 40
    assert_allclose(found.params, model(data=DATA[~hole]).fit().params)


def test_periods_with_few_entities():
    found = model(data=DATA[(DATA["t"] < 5) | (DATA["id"] < 2)], collapse=False).fit()
    assert "generalised inverse" in notes(found)
    assert (abs(found.params - [0.5, 1, 0, 0.5, 2]) < 3 * found.bse).all()
    assert found.test_regimes(99, 0).pvalue < 0.05


def test_many_instruments_warn():
    with pytest.warns(DataWarning, match="20 instruments for 35 entities"):
        model(data=DATA[DATA["id"] < 35]).fit()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"data": DATA[DATA["t"] < 2]}, "Too few periods"),
        ({"data": DATA[DATA["t"] % 3 < 2]}, "Too few periods"),
        ({"data": DATA[DATA["id"] < 15]}, "Too many instruments: 20 for 15 entities"),
        ({"data": DATA[DATA["id"] < 9], "collapse": False}, "Too many.*collapse=True"),
        ({"instrument_degree": 0, "instrument_lags": 1}, "Too few instruments: 4 for 6"),
        ({"data": DATA[DATA["id"] == 0], "entity": None}, "needs a panel"),
        ({"data": DATA.assign(t=DATA["t"] // 2)}, "duplicates within an entity"),
        ({"formula": "y ~ x + y.shift(1)", "missing": "drop"}, "first lag of the response"),
        ({"formula": "y ~ x + sector"}, "'sector' is constant within entities"),
        ({"formula": "y ~ x + I(1.0 * (q > 2))"}, "pass it in `common`"),
        ({"data": DATA.assign(y=2 * DATA["x"] + DATA["id"])}, "exact function"),
        ({"endogenous": "w"}, "neither a regressor nor the state"),
        ({"shape": "logistic"}, "Unknown `shape`"),
        ({"shape": "kink", "state": "sector"}, "varies within entities"),
        ({"thresholds": [0, 1], "grid": None}, "one number"),
        ({"thresholds": 9, "grid": None}, "without rows"),
        ({"grid": [8, 9]}, "No threshold of the `grid`"),
        ({"instrument_lags": 0}, "at least 1"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        model(**options).fit()


def test_bad_options_of_a_fit():
    with pytest.raises(TypeError, match="names of variables"):
        model(endogenous=DATA["x"])
    with pytest.raises(ValueError, match="Unknown `method`"):
        model().fit("cluster")
    with pytest.raises(ValueError, match="too few for `alpha`"):
        model().fit(reps=9).threshold_conf_int()
