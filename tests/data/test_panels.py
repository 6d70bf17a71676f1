"""Groups and entities: their labels, and lags that stay within an entity."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

from sdcp_sm import ChangePointModel, DataWarning
from sdcp_sm.exceptions import held_warnings
from tests.conftest import ECDC
from tests.data.samples import assert_same_numbers, formula_sample, sample


@pytest.fixture
def panel():
    """Four firms over 40 years, sorted, with late starts, early ends and holes."""
    rng = np.random.default_rng(0)
    index = pd.MultiIndex.from_product([list("abcd"), range(1980, 2020)], names=["firm", "year"])
    frame = pd.DataFrame(rng.standard_normal((160, 2)), index, ["y", "x"])
    return frame.drop(index[[0, 1, 10, 50, 51, 52, 79, 100, 102]])


def lag(series, periods):
    """The value of the same firm so many years before."""
    firm, year = (series.index.get_level_values(name) for name in ("firm", "year"))
    return series.reindex(pd.MultiIndex.from_arrays([firm, year - periods])).set_axis(series.index)


@pytest.mark.parametrize("difference", [False, True])
@pytest.mark.parametrize(("delay", "lags"), [(1, ()), (2, ()), (0, (1, 3)), (4, (2,))])
def test_lags_stay_within_entities_and_do_not_cross_holes(panel, delay, lags, difference):
    y = panel["y"]
    columns = [y - lag(y, 1) if difference else y, lag(panel["x"], delay)]
    expected = pd.concat([*columns, *(lag(y, k) for k in lags)], axis=1).dropna()
    mixed = panel.sample(frac=1, random_state=0)
    got = sample(mixed["y"], mixed["x"], delay=delay, lags=lags, difference=difference)
    np.testing.assert_array_equal(np.c_[got.response, got.state, got.controls], expected)
    assert got.index.equals(expected.index)
    assert mixed.index[got.rows].equals(got.index)
    firm, year = (got.index.get_level_values(j).to_numpy() for j in (0, 1))
    assert list(got.entity_labels[got.entity]) == list(firm)
    assert list(got.follows) == [False, *((firm[1:] == firm[:-1]) & (np.diff(year) == 1))]
    assert (got.groups == got.entity).all()
    assert (got.entity_name, got.groups_name, got.dated, got.lagged) == ("firm", "firm", True, True)
    kept = mixed.index[np.sort(got.rows)]
    assert got.series(got.response, "y").index.equals(kept)


def test_every_way_to_name_a_panel(panel):
    expected, flat = sample(panel["y"]), panel.reset_index().sample(frac=1, random_state=1)
    dated = flat.assign(year=pd.to_datetime(flat["year"].astype(str)))
    for got in (
        sample(panel["y"].swaplevel().sort_index()),
        sample(panel["y"].rename_axis([None, None])),
        sample(panel["y"].rename_axis(["id", "t"])[::-1]),
        sample(flat.set_index("year")["y"], entity=flat["firm"].tolist()),
        sample(flat.assign(one=1, n=flat.index).set_index(["n", "one", "year", "firm"])["y"]),
        formula_sample("y ~ 1", flat, entity="firm"),
        formula_sample("y ~ 1", dated, entity=dated["firm"]),
        formula_sample("y ~ 1", flat.astype({"year": str}).set_index("firm"), entity="firm"),
        formula_sample("y ~ 1", pl.DataFrame(flat.to_dict("list")), entity="firm"),
    ):
        assert_same_numbers(got, expected)


def test_an_undated_panel_is_taken_as_it_comes(panel):
    flat = panel.reset_index().sort_values("year", kind="stable")
    got = sample(flat["y"].to_numpy(), entity=flat["firm"].to_numpy())
    np.testing.assert_array_equal(got.state, panel["y"].groupby("firm").shift().dropna())
    assert not got.dated
    assert got.dropped == 0


BIG = 2**53
LABELS = {
    "text": lambda c: [f"g{j}" for j in c],
    "tuples": lambda c: [(j, "a") for j in c],
    "mixed": lambda c: [(1, "1", (1,), 2.5)[j] for j in c],
    "big": lambda c: [10**30 + int(j) for j in c],
    "nullable": lambda c: pd.Series(BIG + c, dtype="Int64"),
    "arrow": lambda c: pd.Series(BIG + c, dtype="int64[pyarrow]"),
    "categorical": lambda c: pd.Categorical(c, range(9, -1, -1)),
    "dates": lambda c: pd.to_datetime(c, unit="D"),
    "column": lambda c: c[:, None],
    "polars": lambda c: pl.Series(BIG + c),
    "polars text": lambda c: pl.Series(c).cast(pl.String).cast(pl.Categorical),
}


@pytest.mark.parametrize("kind", LABELS)
def test_labels_of_any_type(noise, kind):
    codes = np.arange(400) % 4
    got = sample(noise, noise[::-1], groups=LABELS[kind](codes))
    assert sorted(set(got.groups)) == [0, 1, 2, 3]
    np.testing.assert_array_equal(pd.factorize(got.groups)[0], codes)
    assert got.entity is None
    assert not got.lagged


@pytest.mark.parametrize("make", [list, pl.Series, lambda v: pd.array(v, dtype="Int64")])
def test_missing_labels(noise, make):
    labels = make([None if j == 7 else BIG + j // 100 for j in range(400)])
    for argument, lost in (("groups", [0, 7]), ("entity", [0, 7, 8, 100, 200, 300])):
        with pytest.raises(ValueError, match=f"`{argument}`.*1 missing.*position 7"):
            sample(noise, **{argument: labels})
        got = sample(noise, missing="drop", time=np.arange(400), **{argument: labels})
        np.testing.assert_array_equal(got.rows, np.delete(np.arange(400), lost))
        np.testing.assert_array_equal(got.groups, got.rows // 100)
        np.testing.assert_array_equal(got.state, noise[got.rows - 1])


def test_codes_stay_dense_in_a_part_of_the_sample(panel):
    whole = sample(panel["y"][::-1])
    part = whole.at(whole.time[whole.entity % 2 == 1])
    assert set(part.entity) == set(part.groups) == {0, 1}
    assert list(part.entity_labels) == ["b", "d"]
    pd.testing.assert_series_equal(part.series(part.response, "y"), panel["y"][part.index][::-1])


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        ("firm", "a label for each row"),
        (np.zeros((400, 3, 2)), "single column"),
        ([[1]] * 400, "must hold labels"),
        (range(399), "different lengths"),
        (pd.Series(range(400))[::-1], "different indexes"),
    ],
)
@pytest.mark.parametrize("argument", ["groups", "entity"])
def test_bad_labels(noise, argument, labels, message):
    with pytest.raises((TypeError, ValueError), match=f"`{argument}`.*({message})"):
        ChangePointModel(pd.Series(noise), **{argument: labels})


def test_a_date_twice_in_an_entity(panel):
    twice = pd.concat([panel, panel.iloc[[60]]])
    with pytest.raises(ValueError, match=r"duplicates within an entity.*2006 for b"):
        sample(twice["y"])
    assert sample(twice["y"], twice["x"]).nobs == len(twice)


def test_entities_that_date_a_year_differently(panel):
    firm, year = (panel.index.get_level_values(j) for j in (0, 1))
    dates = pd.to_datetime(year.astype(str) + np.where(firm == "a", "-06-30", "-12-31"))
    assert_same_numbers(sample(panel["y"].set_axis(dates), entity=firm), sample(panel["y"]))


def test_levels_that_are_not_entities(noise):
    for parts, name in ((range(1, 5), "quarter"), (["Q1", "Q2", "Q3", "Q4"], None)):
        index = pd.MultiIndex.from_product([range(1900, 2000), parts], names=["year", name])
        with pytest.warns(DataWarning, match="newest first"):
            assert_same_numbers(sample(pd.Series(noise, index)[::-1]), sample(noise))
    with pytest.warns(DataWarning, match="lagged as one series"):
        sample(pd.Series(noise, pd.MultiIndex.from_product([["a", "b"], range(200)])))


def test_lags_in_a_formula_stay_within_entities(panel):
    flat, x = panel.reset_index().sample(frac=1, random_state=0), panel["x"]
    for term, expected in {
        "x.shift(2)": lag(x, 2),
        "x.shift(-1)": lag(x, -1),
        "I(x.diff() - x.mean())": x - lag(x, 1) - x.mean(),
        "x.rolling(2).mean().shift()": (lag(x, 1) + lag(x, 2)) / 2,
        "x.cumsum()": x.groupby("firm").cumsum(),
        "x.groupby(firm).shift()": x.groupby("firm").shift(),
    }.items():
        got = formula_sample(f"y ~ {term}", flat, state="x", entity="firm", missing="drop")
        np.testing.assert_allclose(got.controls[:, 0], expected.dropna(), atol=1e-12)
    with pytest.raises(ValueError, match="one entity into the next"):
        formula_sample("y ~ np.roll(x, 1)", flat, entity="firm")


@pytest.mark.skipif(not ECDC.exists(), reason="../shared/data/ecdc_cases.csv is absent")
def test_a_raw_panel_with_dates_as_text_newest_first(ecdc):
    got = formula_sample("cases ~ 1", pd.read_csv(ECDC), entity="countriesAndTerritories")
    wide = ecdc.pivot(columns="countriesAndTerritories", values="cases")
    pairs = pd.concat([wide.unstack(), wide.shift().unstack()], axis=1).dropna()
    np.testing.assert_array_equal(np.c_[got.response, got.state], pairs)


@pytest.mark.parametrize("form", ["100{}", "1988F{}", "19900{}"])
def test_identifiers_that_look_like_dates(panel, form):
    named = panel.rename(index={firm: form.format(j) for j, firm in enumerate("abcd", 1)})
    expected, flat = sample(panel["y"]), named.reset_index().assign(born=pd.Timestamp("1950"))
    assert_same_numbers(sample(named["y"].swaplevel().sort_index()), expected)
    assert_same_numbers(formula_sample("y ~ 1", flat[::-1], entity="firm"), expected)
    undated = formula_sample("y ~ 1", flat.drop(columns="year"), entity="firm")
    assert undated.nobs == len(panel) - 4


def test_a_subset_of_a_panel(panel):
    flat = panel.reset_index().sample(frac=1, random_state=0)
    for keep in (flat["firm"] == "d", flat["year"] > 1990, flat["x"] < 1.5):
        with held_warnings() as notices:
            got = formula_sample("y ~ 1", flat, entity="firm", subset=keep)
        assert not [text for text, _ in notices if "subset" in text]
        assert flat.index[got.rows].equals(got.index)
    got = formula_sample("y ~ 1", flat, entity="firm", subset=flat["year"] != 2009)
    np.testing.assert_array_equal(got.state, lag(panel["y"], 1).drop(2009, level="year").dropna())
