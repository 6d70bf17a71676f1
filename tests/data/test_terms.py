"""Terms that change their type between calls, or that another formula language would read."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sdcp_sm import DataWarning, ThresholdRegression
from tests.data.samples import formula_sample

Y, X = np.random.default_rng(0).standard_normal((2, 124))
FIRM, YEAR = np.divmod(np.arange(124), 4)


@pytest.mark.parametrize("gap", [0, 50])
def test_booleans_with_a_gap_in_the_model_or_in_new_rows(gap):
    flag = pd.array(np.sin(np.arange(124)) > 0, "boolean")
    frame = pd.DataFrame({"y": Y, "x": X, "flag": flag})
    holed = frame.assign(flag=frame["flag"].mask(frame.index == 50))
    data, new = (holed, frame) if gap else (frame, holed)
    fit = ThresholdRegression.from_formula("y ~ flag", data, state="x", missing="drop").fit()
    assert_allclose(fit.predict(new).drop(50), fit.fittedvalues.drop(50, errors="ignore"))


def test_numbers_of_which_one_has_a_label():
    hours = pd.Categorical(np.arange(124) % 20).rename_categories({19: "19 or more"})
    with pytest.warns(DataWarning, match="'19 or more'.*convert_categoricals"):
        formula_sample("y ~ hours", pd.DataFrame({"y": Y, "hours": hours}))


@pytest.mark.parametrize(
    "term", ["poly(x, 2)", "lag(x)", "log(x)", "C(g, contr.sum)", "`x`", "{x**2}", ".", "x | g"]
)
def test_a_term_that_only_formulaic_knows(term):
    frame = pd.DataFrame({"y": Y, "x": X, "g": YEAR})
    with pytest.raises(ValueError, match=r"always read by patsy.*formulaic"):
        formula_sample(f"y ~ {term}", frame)
    with pytest.raises(ValueError, match=r"'typo' is not defined$"):
        formula_sample("y ~ typo", frame)


def test_two_parts_of_integers_are_not_silently_an_or():
    frame = pd.DataFrame({"y": Y, "n": YEAR, "firm": FIRM})
    with pytest.warns(DataWarning, match=r"bitwise or.*`absorb`"):
        formula_sample("y ~ n | firm", frame)
    formula_sample("y ~ I(n | firm)", frame)
