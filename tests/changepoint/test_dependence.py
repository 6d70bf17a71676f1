"""Repeated states, clusters, panels and serial errors, as a user meets them."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from statsmodels.tsa.stattools import adfuller

from sdcp_sm import ChangePointModel, DataWarning, fit_many
from sdcp_sm.changepoint.diagnostics import unit_root
from sdcp_sm.simulation import paper_process
from tests.benchmarks.dependent import arma, clusters


def header(fit):
    return fit.summary().tables[0].as_text()


@pytest.fixture(scope="module")
def elections():
    """US House elections (Lee, Moretti and Butler, 2004), as causaldata ships them."""
    frame = pytest.importorskip("causaldata").close_elections_lmb.load_pandas().data
    return frame.dropna(subset=["score", "demvoteshare"])


@pytest.fixture
def panel():
    process, dates = paper_process("table5"), pd.period_range("2000", periods=30, freq="Y")
    series = {f"firm {j}": pd.Series(process.simulate(30, j), dates)[j % 7 :] for j in range(40)}
    return pd.concat(series, names=["firm", "year"]).rename("y")


@pytest.mark.parametrize("groups", [None, "state"])
def test_the_elections_have_one_cliff(elections, groups):
    model = ChangePointModel.from_formula(
        "score ~ 1", elections, state="demvoteshare", groups=groups
    )
    fit = model.fit(rng=0)
    assert fit.change_points == pytest.approx([0.5], abs=0.002)
    assert (fit.cov_type, 40 < fit.params.iloc[0] < 50) == ("cluster", True)


@pytest.mark.parametrize("ends", [(0.1, 0.49), (0.51, 0.9)])
def test_the_elections_have_none_on_either_side(elections, ends):
    side = elections[elections["demvoteshare"].between(*ends)]
    assert ChangePointModel(side["score"], state=side["demvoteshare"]).fit(rng=0).pvalue > 0.05


@pytest.mark.parametrize("copies", [2, 5])
def test_repeating_every_row_changes_nothing(copies):
    x, noise = np.random.default_rng(0).standard_normal((2, 300))
    y = x + 1.5 * (x >= 0) + noise
    once = ChangePointModel(y, state=x).fit(rng=0)
    again = ChangePointModel(np.tile(y, copies), state=np.tile(x, copies)).fit(rng=0)
    assert again.statistic == pytest.approx(once.statistic, rel=0.01)
    np.testing.assert_allclose(again.change_points, once.change_points)
    assert "cluster, from the data" in header(again)
    assert "300 tied states" in header(again)


def test_clusters_do_not_depend_on_their_labels_or_the_order_of_the_rows():
    rng = np.random.default_rng(0)
    y, x, groups, _ = clusters(rng, rng.integers(1, 12, 80), 0.5, 2.0, 0.3)
    rows, names = rng.permutation(y.size), np.array([f"g{j}" for j in rng.permutation(80)])
    fit = ChangePointModel(y, state=x, groups=groups).fit(rng=0)
    other = ChangePointModel(y[rows], state=x[rows], groups=names[groups][rows]).fit(rng=0)
    assert (other.statistic, other.critical_value) == pytest.approx(
        (fit.statistic, fit.critical_value)
    )


@pytest.mark.parametrize("shuffled", [False, True])
def test_serial_errors_are_found_in_any_order_of_the_rows(shuffled):
    rng = np.random.default_rng(0)
    (y, x), rows = arma(rng, 500, 0.6), rng.permutation(500) if shuffled else slice(None)
    model = ChangePointModel(y[rows], state=x[rows])
    fit, naive = model.fit(rng=0), model.fit(cov_type="HC", bandwidth=0.25, rng=0)
    assert (fit.cov_type, fit.change_points.size) == ("HAC", 0)
    assert "HAC, from the data" in header(fit)
    assert 'cov_type="HC" ignores' in naive.summary().extra_txt


def test_shocks_common_to_a_date_are_found_beside_the_entities():
    rng = np.random.default_rng(0)
    year, firm = np.repeat(np.arange(80), 40), np.tile(np.arange(40), 80)
    y = rng.standard_normal(80)[year] + rng.standard_normal(40)[firm] + rng.standard_normal(3200)
    fit = ChangePointModel(y, state=year, groups=firm).fit(rng=0)
    assert "tied states" in fit.summary().as_text() or fit.cov_type == "HAC"
    assert not fit.change_points.size


@pytest.mark.parametrize("declared", [False, True])
def test_few_clusters_warn_at_fit(declared):
    y, x, groups, _ = clusters(np.random.default_rng(0), np.full(16, 40), 0.5, drift=0.5 * declared)
    with pytest.warns(DataWarning, match="only 16 (clusters|distinct states)"):
        fit = ChangePointModel(y, state=x, groups=groups if declared else None).fit(rng=0)
    assert fit.pvalue > 0.05


def test_a_wandering_series_warns_at_fit():
    walk = np.random.default_rng(0).standard_normal(200).cumsum()
    with pytest.warns(DataWarning, match="so persistent"):
        assert ChangePointModel(walk, state=np.arange(200)).fit(rng=0).pvalue > 0.05


def test_a_trifling_correlation_in_a_long_series_is_passed_over():
    y, x = arma(np.random.default_rng(0), 50_000, 0.025)
    assert ChangePointModel(y, state=x).fit(reps=19, rng=0).cov_type == "HC"


def test_outliers_do_not_pass_for_correlation():
    x, y = np.random.default_rng(0).standard_normal((2, 600))
    y[:6] = 1e4
    assert ChangePointModel(y, state=x).fit(rng=0).cov_type == "HC"


@pytest.mark.filterwarnings("ignore:.*the p-value is rough")
@pytest.mark.parametrize("decimals", [1, 8])
def test_a_table_sorted_by_its_response_is_given_no_smaller_errors(decimals):
    x, noise = np.random.default_rng(0).standard_normal((2, 600))
    x = x.round(decimals)
    rows = np.argsort(y := 3 * x + noise)
    model = ChangePointModel(y[rows], state=x[rows])
    plain, *others = (
        model.fit(cov_type=c, grid=[0.05], bandwidth=1.0, rng=0) for c in ("HC", None, "HAC")
    )
    assert all(fit.scan["bse"][0] >= plain.scan["bse"][0] * (1 - 1e-9) for fit in others)


@pytest.mark.filterwarnings("ignore:.*the p-value is rough")
@pytest.mark.parametrize("n", [150, 6000])
def test_errors_with_a_unit_root_or_two_can_be_fitted(n):
    walk, state = np.random.default_rng(0).standard_normal((2, n)).cumsum(axis=1)
    for y in (walk, walk.cumsum()):
        assert 0 < ChangePointModel(y, state=state).fit(cov_type="HAC", rng=0).pvalue <= 1


def test_bad_cov_types(noise):
    with pytest.raises(ValueError, match="Unknown `cov_type`"):
        ChangePointModel(noise).fit(cov_type="HC3")
    with pytest.raises(ValueError, match="needs clusters"):
        ChangePointModel(noise).fit(cov_type="cluster")


def test_a_panel_in_any_order(panel):
    fit = ChangePointModel(panel).fit(rng=0)
    shuffled = ChangePointModel(panel.swaplevel().sample(frac=1, random_state=0)).fit(rng=0)
    assert (fit.nobs, fit.cov_type) == (panel.size - 40, "cluster")
    assert shuffled.statistic == pytest.approx(fit.statistic)
    assert fit.change_points == pytest.approx([0.25], abs=0.05)
    assert ChangePointModel(panel).fit(cov_type="HAC", rng=0).change_points.size == 1
    frame = panel.reset_index()
    table = fit_many(frame, endog="y", entity="firm", time="year", cov_type="cluster", rng=0)
    assert table["statistic"].iloc[0] == pytest.approx(fit.statistic)


def test_spells_and_lines_stay_within_an_entity(panel):
    fit = ChangePointModel(panel).fit(rng=0)
    spells = fit.spells()
    lengths = spells.groupby("entity")["length"].sum()
    assert lengths.to_dict() == (panel.groupby("firm").size() - 1).to_dict()
    assert ((spells["end"].dt.year - spells["start"].dt.year + 1) == spells["length"]).all()
    assert np.isnan(fit.plot_regimes().axes[0].lines[0].get_ydata()).sum() == 39


def test_the_controls_errors_follow_the_clusters():
    rng = np.random.default_rng(0)
    y, x, groups, _ = clusters(rng, np.full(150, 10), 0.6, drift=1.0)
    z = rng.standard_normal(150)[groups]
    model = ChangePointModel(y + z, z, state=x, groups=groups)
    ols = sm.OLS(y + z, sm.add_constant(np.column_stack([x, z])))
    expected = ols.fit(cov_type="cluster", cov_kwds={"groups": groups}).bse[2]
    assert model.fit(rng=0).controls["bse"].iloc[0] == pytest.approx(expected, rel=0.06)
    assert model.fit(cov_type="HC", rng=0).controls["bse"].iloc[0] < 0.6 * expected


def test_a_splintered_fit_says_so():
    x, noise = np.random.default_rng(0).uniform(size=(2, 3000))
    plain = ChangePointModel(np.floor(7 * x) % 2 + 0.3 * noise, state=x).fit(rng=0)
    assert "6 change points at" in repr(plain)
    fit = ChangePointModel(np.floor(7 * x) % 2 + 4 * noise, state=x).fit(bandwidth=0.1, rng=0)
    assert "change points, which may be a rough curve" in repr(fit)
    assert "splintered" in fit.summary().extra_txt


def test_a_cross_section_is_not_told_to_add_lags():
    rng = np.random.default_rng(0)
    y, _ = arma(rng, 400, 0.8)
    fit = ChangePointModel(y, state=rng.standard_normal(400)).fit(rng=0)
    assert "lags" not in fit.summary().extra_txt
    assert fit.plot().axes[2].get_ylabel() == "residual"


@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.parametrize("name", ["sunspots", "tbilrate", "unemp"])
def test_the_unit_root_test_is_statsmodels(real, name):
    record = ChangePointModel(real[name]).fit(cov_type="HC", rng=0)._record
    expected = adfuller(real[name][:-1], maxlag=4, autolag="BIC")[1]
    assert unit_root(record) == pytest.approx(expected, rel=1e-6)
