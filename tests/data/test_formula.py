"""Formulas: beside statsmodels, on new rows, and with the caller's own names."""

import pickle
from types import SimpleNamespace

import numpy as np
import pandas as pd
import patsy
import polars as pl
import pytest
import statsmodels.formula.api as smf

from sdcp_sm import ChangePointModel, DataWarning
from sdcp_sm.data.formula.reader import read_formula
from tests.data.samples import assert_same_numbers, formula_sample, sample

F = ChangePointModel.from_formula


@pytest.fixture
def d():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.uniform(-1, 1, (120, 3)), columns=["y", "x", "z"])
    return frame.assign(g=np.tile(list("abc"), 40), age=rng.integers(18, 100, 120))


def controls(formula, data, **options):
    got = formula_sample(formula, data, eval_env=2, **{"state": "x", **options})
    return pd.DataFrame(got.controls, got.index, got.control_names).iloc[np.argsort(got.rows)]


TERMS = [
    "z", "n", "g", "flag", "ordered", "C(n)", "C(g, Sum)", "C(g, Treatment('b'))", "z:g",
    "C(ordered, Poly)", "I(n ** 3)", "np.log(n)", "I(z > 0)", "Q('the w')", "x * g", "x:z + x",
    "center(x):g", "standardize(n)", "bs(x, df=4)", "cr(x, df=3)", "C(n // 3)", "n * z", "g * flag",
    "C(g, levels=['c', 'a', 'b'])", "(z + g + flag) ** 2", "g / z", "C(y.index.month)",
]  # fmt: skip


def random_frames(rng, size=150):
    """A frame in types that statsmodels reads rightly, and the same in any types."""
    frame = pd.DataFrame(
        {
            **{name: rng.standard_normal(size).round(3) for name in ("y", "x", "z", "the w")},
            "n": rng.integers(5, 12, size),
            "g": pd.Series(rng.choice(list("abc"), size), dtype=object),
            "flag": rng.random(size) < 0.5,
            "ordered": pd.Categorical(rng.choice(["lo", "mid", "hi"], size), ["lo", "mid", "hi"]),
        }
    )
    for name in ("y", "z", "g", "the w"):
        frame.loc[rng.random(size) < 0.03, name] = np.nan
    frame.index = pd.date_range("2000", periods=size, freq="2D")[rng.permutation(size)]
    types = {
        "z": ["float32", "Float64", "Float32", "float32[pyarrow]"],
        "n": ["int8", "uint8", "Int16", "int32[pyarrow]"],
        "g": ["string", "category", "string[pyarrow]"],
        "flag": ["bool", "boolean"],
    }
    return frame, frame.astype({name: str(rng.choice(kinds)) for name, kinds in types.items()})


@pytest.mark.parametrize("seed", range(60))
def test_the_design_is_that_of_statsmodels(seed):
    rng = np.random.default_rng(seed)
    frame, typed = random_frames(rng)
    terms = [TERMS[seed % len(TERMS)], *rng.choice(TERMS, rng.integers(3))]
    formula, subset = "y ~ " + " + ".join(terms), frame["x"] > -1.5 if seed % 2 else None
    theirs = smf.ols(formula, frame, subset=subset)
    expected = pd.DataFrame(theirs.exog, theirs.data.row_labels, theirs.exog_names)
    expected = expected.drop(columns=["Intercept", "x"], errors="ignore")
    ours = controls(formula, typed, subset=subset, missing="drop")
    pd.testing.assert_frame_equal(ours, expected, check_freq=False, rtol=1e-10, atol=1e-12)
    design = read_formula(formula, typed, state="x", subset=subset).endog.formula
    again = pickle.loads(pickle.dumps(design)).new_exog(typed.loc[ours.index[:7]])
    pd.testing.assert_frame_equal(again, ours[:7], check_freq=False, atol=1e-12)


@pytest.mark.parametrize("dtype", ["int8", "uint8", "int64", "UInt8", "int8[pyarrow]"])
def test_integers_do_not_wrap_round(d, dtype):
    short = d.astype({"age": dtype}).set_axis(pd.date_range("2000", periods=120, freq="100D"))
    outer = d["age"].to_numpy(np.int8)  # noqa: F841
    formula = "y ~ I(age**2) + I(age**12) + np.square(outer) + I(age**-1) + I(y.index.year**3)"
    got, age = formula_sample(formula, short, state="age - 50"), d["age"].astype(float)
    expected = np.c_[age**2, age**12, age**2, 1 / age, short.index.year.astype(float) ** 3]
    np.testing.assert_allclose(got.controls, expected, rtol=1e-14)
    np.testing.assert_array_equal(got.state, age - 50)


def test_polars_keeps_its_types(d):
    ids = [None, *(2**53 + j % 3 for j in range(119))]
    frame = pl.DataFrame({**d.to_dict("list"), "id": ids})
    frame = frame.with_columns(pl.col("g").cast(pl.Enum(["c", "a", "b"])))
    names = [f"C(id)[T.{2**53 + 1}]", f"C(id)[T.{2**53 + 2}]", "g[T.a]", "g[T.b]"]
    assert F("y ~ C(id) + g", frame, state="x", missing="drop").exog_names == names


def test_the_callers_variables_must_line_up(d):
    w, by_x = 1 * d["z"], d.sort_values("x")
    box = SimpleNamespace(w=w, sorted_z=by_x["z"].to_numpy())  # noqa: F841
    for term in ("w", "I(w * z)", "np.where(w > 0, z, 0)", "d.z", "d['z']", "box.w", "w.values"):
        with pytest.raises(ValueError, match="different indexes"):
            F(f"y ~ {term}", by_x, state="x")
    with pytest.raises(ValueError, match="different indexes"):
        F("y ~ 1", by_x, state="w")
    centred = controls("y ~ I(z - d.z.mean())", by_x, subset=by_x["x"] > 0).iloc[:, 0]
    np.testing.assert_array_equal(centred, (w - w.mean())[centred.index])
    dated, size = by_x.rename_axis("time"), pd.Series({"a": 1, "b": 2, "c": 4})
    with pytest.warns(DataWarning, match="sorted"):
        got = controls("y ~ I(box.sorted_z * z) + g.map(size)", dated, lags=[1]).sort_index()
    np.testing.assert_array_equal(got.iloc[:, 1:], np.c_[w**2, d["g"].map(size)][1:])


def test_subset(d):
    w, keep = d["z"].to_numpy(), d["age"] > 30  # noqa: F841
    expected = sample(d["y"][keep], d["x"][keep], d["z"][keep], groups=d["g"][keep])
    for subset in (keep, keep[::-1], keep.tolist(), d.index[keep], pl.Series(keep.to_numpy())):
        got = formula_sample("y ~ w", d, state="x", subset=subset, groups=d["g"].tolist())
        assert_same_numbers(got, expected)
        np.testing.assert_array_equal(got.groups, expected.groups)
        np.testing.assert_array_equal(got.rows, np.flatnonzero(keep))
    assert formula_sample("y ~ 1", d, subset=slice(10, 59)).nobs == 49
    with pytest.warns(DataWarning, match="`subset` leaves out rows within"):
        F("y ~ 1", d, subset=keep)
    for subset in (keep.astype(int), keep[:9], [999], keep & False):
        with pytest.raises(ValueError, match="`subset`"):
            F("y ~ 1", d, state="x", subset=subset)


@pytest.mark.filterwarnings("ignore:EvalEnvironment is deprecated")
def test_eval_env(d):
    def wrapper(fit, **options):
        return fit("y ~ twice(z)", d, **options).exog_names[-1]

    def twice(v):
        return 2 * v

    for eval_env in (2, patsy.EvalEnvironment.capture()):
        assert wrapper(F, eval_env=eval_env) == wrapper(smf.ols, eval_env=eval_env) == "twice(z)"
    assert wrapper(F, eval_env={"twice": twice}) == "twice(z)"
    for eval_env in (None, 0, 1):
        assert F("y ~ twice(z)", d, eval_env=eval_env).exog_names == ["twice(z)"]
    with pytest.raises(ValueError, match="twice"):
        F("y ~ twice(z)", d, eval_env=-1)
    with pytest.raises(TypeError, match="`eval_env`"):
        F("y ~ z", d, eval_env="here")


def test_the_states_column_is_dropped_after_coding(d):
    names = ["C(g)[T.b]", "C(g)[T.c]", "x:C(g)[T.b]", "x:C(g)[T.c]"]
    assert F("y ~ x * C(g)", d, state="x").exog_names == names
    assert F("y ~ x:C(g)", d, state="x").exog_names == names[2:]
    assert F("y ~ Q('x') + z", d, state="x").exog_names == ["z"]
    assert F("y ~ I(x - 1) + z", d, state="x - 1").exog_names == ["z"]
    assert F("y ~ I(x)", d, state="x", delay=1).exog_names == ["I(x)"]


def test_empty_levels_are_dropped(d):
    typed, names = d.astype({"g": "category"}), ["g[T.c]"]
    assert F("y ~ g", typed[d["g"] != "a"], state="x").exog_names == names
    assert F("y ~ g", typed, state="x", subset=d["g"] != "b").exog_names == names
    for column in ("y", "x", "z", "age"):
        gappy = d.assign(**{column: d[column].mask(d["g"] == "a")})
        model = F("y ~ g + z", gappy, state="x", groups="age", missing="drop")
        assert model.exog_names == [*names, "z"]
    first_only = d.assign(g=["a", *["b", "c"] * 59, "b"])
    np.testing.assert_array_equal(
        controls("y ~ g", first_only, delay=1)["g[T.c]"], np.arange(119) % 2
    )


def test_expressions_see_the_dates(d):
    dated = d.set_axis(pd.date_range("2000-01-01", periods=120))
    with pytest.warns(DataWarning, match="newest first"):
        got = controls("y ~ z.rolling('3D').mean()", dated[::-1])
    np.testing.assert_allclose(got.iloc[::-1, 0], dated["z"].rolling("3D").mean())


def test_a_gap_is_blamed_on_its_own_column_and_spoils_no_transform(d):
    d.loc[5, "z"] = np.nan
    with pytest.raises(ValueError, match=r"\(center\(z\)\) has 1 missing"):
        F("y ~ age + g + center(z)", d, state="x")
    got = controls("y ~ center(z) + bs(z, df=3)", d, missing="drop")
    np.testing.assert_allclose(got["center(z)"], (d["z"] - d["z"].mean()).dropna())


def test_two_right_hand_sides(d):
    read = read_formula("y ~ x + z - 1", d, state="x", common="g + age", keep_state=True)
    assert [c.name for c in read.exog] == ["x", "z"]
    assert [c.name for c in read.common] == ["g[T.b]", "g[T.c]", "age"]
    assert list(read.endog.formula.new_exog(d[:2])) == ["x", "z", "g[T.b]", "g[T.c]", "age"]
    assert not read.endog.formula.intercept
    with pytest.raises(ValueError, match="both"):
        read_formula("y ~ z:g", d, state="x", common="g:z")


def test_new_rows(d):
    def twice(v):
        return 2 * v

    design = read_formula(
        "y ~ g + twice(z)", d, state="standardize(x)", entity="g", depth=0
    ).endog.formula
    new = pd.DataFrame({"x": [0.0, 1], "z": [3, np.nan], "g": ["c", "c"]}, ["p", "q"])
    np.testing.assert_array_equal(design.new_exog(new), [[0, 1, 6], [0, 1, np.nan]])
    np.testing.assert_allclose(
        design.new_state(new), (new["x"] - d["x"].mean()) / d["x"].std(ddof=0)
    )
    assert design.new_entity(new).to_dict() == {"p": "c", "q": "c"}
    for bad, message in (
        (new.assign(g="e"), "'e', which no row"),
        (new.assign(g=1.0), "1.0, which no row"),
        (new.assign(z="a"), "held numbers"),
        (new.drop(columns="z"), "need a column 'z'"),
    ):
        with pytest.raises(ValueError, match=message):
            design.new_exog(bad)
    restored = pickle.loads(pickle.dumps(design))
    pd.testing.assert_series_equal(restored.new_state(new), design.new_state(new))
    with pytest.raises(ValueError, match="twice"):
        restored.new_exog(new)


def test_a_result_of_a_formula_can_be_pickled(d):
    fit = F("y ~ center(z) + np.log(age) + g", d, state="x").fit(reps=99, rng=0)
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(fit)).controls, fit.controls)


def test_a_term_with_too_many_columns():
    frame = pd.DataFrame({"y": np.arange(20_000.0)})
    with pytest.raises(ValueError, match=r"`C\(y // 2\)` makes about 10,000 columns"):
        F("y ~ C(y // 2)", frame)
    with pytest.raises(ValueError, match="`z` is read as 20,000 categories"):
        F("y ~ z", frame.assign(z=frame["y"].astype(object)))


def test_a_call_that_returns_the_rows_as_given(d):
    fit = smf.ols("y ~ z", d[::-1]).fit()
    dated = d.rename_axis("time")[::-1]
    with pytest.warns(DataWarning, match="newest first"):
        got = controls("y ~ I(z * fit.predict()) + center(z.shift())", dated, missing="drop")
    np.testing.assert_array_equal(got.iloc[:, 0], (dated["z"] * fit.predict())[:-1])
    np.testing.assert_allclose(got.iloc[::-1, 1], d["z"][:-1] - d["z"][:-1].mean())
    with pytest.raises(ValueError, match="different indexes"):
        F("y ~ np.where(z > 0, d.x.sort_values(), 0)", d, state="x")
