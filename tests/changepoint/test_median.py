"""The median as a target, against quantile regression and on data that defeat the mean."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from pytest import approx
from scipy import stats

from sdcp_sm import ChangePointModel
from sdcp_sm.exceptions import DataWarning
from sdcp_sm.jump_test.median.regression import MedianRegression
from sdcp_sm.jump_test.median.scale import local_scale, running_median, sparsity
from sdcp_sm.jump_test.sample import SortedSample
from sdcp_sm.shared.units import weighted_median

NO_SPLITS = np.empty(0, dtype=int)


def fit(y, x, exog=None, *, model=None, **options):
    model = ChangePointModel(y, exog, state=x, **(model or {}))
    return model.fit(**{"target": "median", "reps": 399, "rng": 0} | options)


def draw(n=800):
    r = np.random.default_rng(0)
    return r, r.uniform(-2, 2, n)


def test_the_running_and_the_weighted_median_have_their_plain_form():
    r, x = draw(40)
    padded = np.r_[x[3::-1], x, x[:-5:-1]]
    assert running_median(x, 9) == approx([np.median(padded[j : j + 9]) for j in range(40)])
    counts = r.integers(1, 4, 40)
    assert weighted_median(x, 0.1 * counts) == approx(np.median(np.repeat(x, counts)))


@pytest.mark.parametrize("law", [stats.norm(), stats.cauchy(), stats.lognorm(1, -1)])
def test_the_sparsity_is_one_over_twice_the_density(law):
    errors = law.rvs(20_000, random_state=0)
    scale = local_scale(np.abs(errors), NO_SPLITS, 0.0)
    found = scale * sparsity(errors / scale, np.full(errors.size, 0.07), None)
    assert found.mean() == approx(1 / (2 * law.pdf(0)), rel=0.06)


def test_the_first_fit_is_quantile_regression():
    r, x = draw(2000)
    z = r.standard_normal((1, x.size))
    data = SortedSample(state=np.sort(x), response=np.sort(x) + 2 * z[0] + r.lognormal(size=x.size))
    regression = MedianRegression(data, z, NO_SPLITS, 1e-9)
    theirs = sm.QuantReg(data.response, regression.design.T).fit()
    residuals, params = regression.fit(data.response)
    assert params[0] == approx(theirs.params[0], abs=0.3 * theirs.bse[0])
    assert np.median(np.abs(residuals - theirs.resid)) < 0.03


@pytest.mark.parametrize("jump", [0.0, 1.0, 50.0])
@pytest.mark.parametrize("weighted", [False, True])
def test_a_known_cutoff_agrees_with_local_quantile_regression(jump, weighted):
    r, x = draw(20_000)
    e = r.lognormal(size=x.size)
    weights = np.where(weighted & (e > 1) & (x > 0), 2.0, 1.0)
    y = np.sin(x) + jump * (x >= 0) + e
    row = fit(y, x, model={"weights": weights}, grid=[0.0], bandwidth=1.0).scan.iloc[0]
    k, right = (weights * (1 - x**2))[np.abs(x) < 1], x >= 0
    design = np.column_stack([right, x * right, x, x**0])[np.abs(x) < 1]
    theirs = sm.QuantReg(k * y[np.abs(x) < 1], k[:, None] * design).fit().params[0]
    assert row["jump"] == approx(theirs, abs=0.5 * row["bse"])
    if not weighted:  # The kernel's variance factor is 4.498, and there are n / 4 rows a unit.
        assert row["bse"] == approx(1.2533 * (2 * 4.498 / 5000) ** 0.5, rel=0.12)


def test_codes_hide_a_jump_in_the_mean_and_are_named_but_leave_the_median():
    r, x = draw()
    x = pd.Series(x, [f"case {j}" for j in range(x.size)])
    clean = x + 2 * (x >= 0.5) + r.standard_normal(x.size)
    coded = list((x - 0.5).abs().sort_values().index[[15, 40, 90]])
    y = clean.mask(clean.index.isin(coded), -999)
    mean, median = fit(y, x, target="mean"), fit(y, x)
    notes = " ".join(str(mean.summary().extra_txt).split())
    assert "3 outliers dominate" in notes and 'target="median"' in notes
    assert all(f"{label} (-999" in notes for label in coded)
    assert "dominate" not in str(fit(clean, x, target="mean").summary())
    assert median.change_points == approx([0.5], abs=0.03)
    assert median.params.iloc[0] == approx(2, abs=2 * median.bse.iloc[0])
    assert fit(y.replace(-999, -1e12), x).params.iloc[0] == approx(median.params.iloc[0], abs=0.02)
    assert (median.fittedvalues + median.resid).to_numpy() == approx(y.to_numpy())
    assert median.predict(x).to_numpy() == approx(median.fittedvalues.to_numpy())
    assert np.mean(median.resid > 0) == approx(0.5, abs=0.02)


@pytest.mark.parametrize("factor", [4, -1])
def test_a_jump_in_spread_or_skewness_moves_the_mean_alone(factor):
    r, x = draw(10_000)
    y = x + (r.lognormal(size=x.size) - 1) * np.where(x > 0.3, factor, 1)
    assert fit(y, x, target="mean").pvalue < 0.01
    assert fit(y, x).pvalue > 0.05


def test_a_control_has_the_error_of_a_median_where_it_moves_the_spread():
    r, x = draw(8000)
    z = 1.0 * (r.random(x.size) < 0.5)
    row = fit(x + 3 * z + (1 + 3 * z) * r.standard_cauchy(x.size), x, z).controls.iloc[0]
    assert row["bse"] == approx(np.pi / 2 * (17 / 4000) ** 0.5, rel=0.15)
    assert row["params"] == approx(3, abs=3 * row["bse"])


@pytest.mark.parametrize("kind", ["walk", "season", "corner"])
def test_a_cliff_in_time_is_found_and_nothing_else(kind):
    r, t = np.random.default_rng(1), np.arange(360)
    e = r.standard_normal(t.size)
    y = {"walk": e.cumsum(), "season": 40 * (t % 12 == 11) + e, "corner": 9 * abs(t - 99) + e}[kind]
    y = np.where(t % 97 == 50, -9999, y + 25 * (t >= 200))
    res = fit(y, t)
    assert res.change_points == approx([199.5], abs=1)
    assert res.params.iloc[0] == approx(25, abs=5)
    assert kind != "season" or np.median(np.abs(res.resid[t % 12 == 11])) < 2


def test_the_steps_of_a_rounded_response_are_no_jumps():
    r, x = draw(20_000)
    assert fit(r.poisson(12 + 3 * x), x).pvalue > 0.05


def rejections(response, series=20):
    """Count the rejections at 5 %. At the level, over a fifth of 20 has a chance of 0.003."""
    generators = map(np.random.default_rng, range(series))
    samples = ((r, r.uniform(-1, 1, 800)) for r in generators)
    return sum(fit(response(r, x), x, reps=99).pvalue <= 0.05 for r, x in samples)


@pytest.mark.filterwarnings("ignore:The median lies close to a gap")
@pytest.mark.parametrize(("share", "gap"), [(0.4, 10), (0.45, 20), (0.3, 30)])
def test_two_modes_in_constant_shares_are_no_jump(share, gap):
    assert rejections(lambda r, x: r.normal(x) + gap * (r.random(x.size) < share)) <= 4


def test_a_median_in_a_gap_is_warned_of():
    r, x = draw(2000)
    with pytest.warns(DataWarning, match="close to a gap"):
        res = fit(r.normal(x) + 20 * (r.random(x.size) < 0.48), x)
    assert "close to a gap" in " ".join(str(res.summary()).split())


@pytest.mark.filterwarnings("ignore:The median lies close to a gap")
def test_a_median_that_leaves_a_mass_point_is_no_jump():
    assert rejections(lambda r, x: r.normal(3 * x + 0.7).clip(min=0)) <= 4


def test_a_fifth_of_the_rows_miscoded_leave_the_median_and_its_jump():
    r, x = draw(2000)
    res = fit(np.where(r.random(x.size) < 0.2, -999, r.normal(2.0 * (x >= 0))), x)
    assert res.change_points == approx([0], abs=0.05)
    assert res.predict([-1, 1]) == approx(stats.norm.ppf(0.3 / 0.8) + np.array([0, 2]), abs=0.3)


def test_the_median_follows_the_weights_and_not_the_count_of_rows():
    r, x = draw(3000)
    heavy = r.random(x.size) < 0.15
    y = r.normal(x) + 10 * (x > 0) * ~heavy
    res = fit(y, x, model={"weights": np.where(heavy, 1000.0, 1.0)}, cov_type="HC")
    assert res.predict([-1, 1]) == approx([-1, 1], abs=0.4)
    assert res.pvalue > 0.01


def test_a_growing_spread_is_not_taken_for_correlation():
    r, x = draw(4000)
    assert fit(np.exp(1.5 * x) * (r.lognormal(size=x.size) - 1), x).cov_type == "HC"


def test_codes_in_a_control_are_named_and_a_long_tail_is_not():
    r, x = draw()
    z = r.lognormal(x > 0, 1.5)
    y = x + z + r.standard_normal(x.size)
    assert "Wild values" not in str(fit(y, x, z).summary())
    z[[5, 50, 500]] = -9999
    with pytest.warns(DataWarning, match=r"Wild values of the control 'x1'.* 5 \(-9999"):
        res = fit(y, x, z)
    assert "Wild values" in str(res.summary())


def test_the_tests_of_linearity_beside_the_median_resist_codes_too():
    r, x = draw()
    res = fit(np.where(np.arange(x.size) % 80, r.normal(2 * np.abs(x)), -999), x)
    assert (res.compare_threshold(reps=199).loc[["Tsay", "Hansen"], "pvalue"] < 0.01).all()
    assert res.test_tsay().pvalue < 0.01


def test_what_has_no_useful_median_is_refused():
    r, x = draw()
    with pytest.raises(ValueError, match="only 3 distinct values, so a median says little"):
        fit(r.integers(1, 6, x.size), x)
    with pytest.raises(ValueError, match="of the responses have one value"):
        fit(r.lognormal(size=x.size) * (r.random(x.size) < 0.3), x)
    with pytest.raises(ValueError, match="fixed effects from a median"):
        fit(r.lognormal(size=x.size), x, model={"absorb": np.arange(x.size) // 4})
    with pytest.raises(ValueError, match="drop it or `target`"):
        fit(r.lognormal(size=x.size), x, curvature=1)
