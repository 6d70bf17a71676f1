"""Fixed effects in the jump test, against least squares with dummies."""

from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from pytest import approx

from sdcp_sm import ChangePointModel, DataWarning, fit_many
from sdcp_sm.jump_test.fixed_effects import SeriesDemeaning
from sdcp_sm.numerics.splines import broken_splines
from sdcp_sm.shared.absorption import Absorption
from sdcp_sm.shared.groups import GroupIndex


def panel(jump=3.0):
    r = np.random.default_rng(0)
    firm, year = np.divmod(np.arange(1500), 5)
    level, (u, v, e) = r.standard_normal(300)[firm], r.standard_normal((3, 1500))
    x, z = (level + u) / 2**0.5, v + level
    y = 0.5 * x + jump * (x >= 0.2) + z + 5 * level + np.cos(year) + e
    return pd.DataFrame({"y": y, "x": x, "z": z, "size": level, "firm": firm, "year": year})


def fit(data, formula="y ~ z", absorb=("firm", "year"), **options):
    model = ChangePointModel.from_formula(formula, data, state="x", absorb=list(absorb), **options)
    return model.fit(rng=0)


def test_the_map_and_its_adjoint_have_their_plain_form():
    r = np.random.default_rng(0)
    x, (y, w) = np.sort(r.normal(size=90)), r.uniform(0.5, 2, (2, 90))
    sets, breaks = [np.arange(90) % 15, r.permutation(np.arange(90) % 4)], np.array([0.1])
    dummies = np.hstack([np.eye(codes.max() + 1)[codes] for codes in sets])
    design = np.hstack([dummies, broken_splines(x, breaks).T]) * w[:, None] ** 0.5
    net = y - dummies @ np.linalg.lstsq(design, y * w**0.5, 1e-9)[0][: dummies.shape[1]]
    ours = SeriesDemeaning.of(Absorption.of([*map(GroupIndex, sets)], w**0.5), x, breaks)
    assert ours.apply(y) == approx(net + np.average(y - net, weights=w), abs=1e-7)
    contrast = np.sin(np.arange(90)) - np.sin(np.arange(90)).mean()
    assert ours.adjoint(contrast) @ y == approx(contrast @ net)
    assert ours.adjoint(w) @ y == approx(w @ ours.apply(y))


@pytest.mark.parametrize("groups", [None, "firm"])
def test_estimates_are_those_of_least_squares_with_dummies(groups):
    data = panel()
    res = fit(data, groups=groups)
    ols = smf.ols("y ~ z + x + I(1.0 * (x >= 0.2)) + C(firm) + C(year)", data).fit()
    assert res.change_points == approx([0.2], abs=0.02)
    assert res.params.iloc[0] == approx(3, abs=2.5 * res.bse.iloc[0])
    assert res.controls["params"].iloc[0] == approx(ols.params["z"], abs=0.01)
    assert res.controls["bse"].iloc[0] == approx(ols.bse["z"], rel=0.1)
    assert np.std(res.resid - ols.resid) < 0.12
    assert np.diff(res.effects["year"]) == approx(np.diff(np.cos(np.arange(5))), abs=0.2)
    assert res.predict(data).to_numpy() == approx(res.fittedvalues.to_numpy())
    with pytest.warns(DataWarning, match="not identified") if groups else nullcontext():
        own = res.get_prediction()
    assert own.predicted_mean == approx(res.fittedvalues.to_numpy())
    if groups:
        assert np.isnan(own.conf_int()).all()
    else:
        assert np.median(own.se_mean / ols.get_prediction().se_mean) == approx(1, abs=0.1)
    assert "firm (300), year (5)" in str(res.summary())
    assert res.compare_shapes()["bic"].idxmin() == "jump"


def test_order_labels_and_further_effects_move_nothing():
    data = panel()
    other = data.assign(y=data.y + data.firm % 7, firm=-data.firm).sample(frac=1, random_state=0)
    ours, theirs = fit(other), fit(data)
    assert [ours.statistic, *ours.params] == approx([theirs.statistic, *theirs.params], 1e-5)


def test_singletons_and_absorbed_controls_are_dropped_and_named():
    data = panel()
    more = pd.concat([data, data.head(9).assign(firm=np.arange(9) + 900)], ignore_index=True)
    with pytest.warns(DataWarning, match="absorb them: size"):
        res = fit(more, "y ~ z + size")
    assert res.statistic == approx(fit(data).statistic)
    assert "(singletons): 9" in str(res.summary().extra_txt)
    assert res.predict(data).to_numpy() == approx(res.fittedvalues.to_numpy())
    with pytest.raises(ValueError, match="does not determine"):
        res.predict(more)


def test_effects_that_absorb_the_state_are_refused():
    with pytest.raises(ValueError, match="determine the state"):
        fit(panel().assign(x=lambda d: d["size"]))


def test_the_band_allows_for_effects_that_are_confounded_with_the_state():
    data = panel(0).assign(x=lambda d: d["size"] + 0.1 * d.x, y=lambda d: np.cos(d.index**2))
    within = fit(data, "y ~ 1", ["firm"]).get_prediction([-1.0, 1.0]).se_mean
    pooled = ChangePointModel(data.y, state=data.x).fit(rng=0).get_prediction([-1.0, 1.0]).se_mean
    assert (within > 3 * pooled).all()


def test_labels_that_only_share_a_name_with_a_column_are_not_read_from_it():
    data = panel()
    res = ChangePointModel.from_formula("y ~ z", data, state="x", absorb=data.firm // 2).fit(rng=0)
    with pytest.warns(DataWarning, match="leave the effects out"):
        res.predict(data)
    assert res.predict(data, absorb=data.firm // 2).to_numpy() == approx(
        res.fittedvalues.to_numpy()
    )


def test_small_groups_do_not_pass_for_a_low_volatility():
    r, sizes = np.random.default_rng(0), np.repeat([2, 10], [2500, 500])
    firm = np.repeat(np.arange(3000), sizes)
    x = np.where(sizes[firm] == 2, -1, 1) * r.uniform(size=firm.size)
    model = ChangePointModel(r.standard_normal(firm.size), state=x, absorb=firm)
    res = model.fit(target="volatility", grid=[0.0], bandwidth=1.0, rng=0)
    assert res.scan["jump"].iloc[0] == approx(0, abs=0.12)


def test_any_lag_of_the_response_draws_the_warning_of_nickells_bias():
    data = panel().assign(z=lambda d: 100 * d.groupby("firm").y.shift() - 3).dropna()
    with pytest.warns(DataWarning, match="z is a lag of the response.*Nickell"):
        fit(data)


def test_fit_many_absorbs_as_the_model_does():
    data = panel()
    table = fit_many(data, endog="y", state="x", exog="z", absorb=["firm", "year"], rng=0)
    assert table["statistic"].iloc[0] == approx(fit(data).statistic)
