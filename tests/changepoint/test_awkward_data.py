"""Data that are valid but awkward, and properties that hold for any input."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import sdcp_sm
from sdcp_sm import ChangePointModel
from sdcp_sm.exceptions import held_warnings
from sdcp_sm.shared.null_distribution import Simulated, pvalue
from sdcp_sm.simulation import paper_process

METHODS = ["local-linear", "density-weighted"]


def check(fit):
    points, (low, high) = fit.change_points, fit.interval
    assert 0 < fit.pvalue <= 1
    assert np.isfinite([fit.statistic, fit.critical_value, *fit.params, *fit.bse]).all()
    assert (fit.pvalue <= fit.alpha) == bool(points.size) == (fit.statistic > fit.critical_value)
    assert (np.diff(points) > 0).all()
    assert ((points >= low) & (points <= high)).all()
    lower, upper = fit.change_point_conf_int().T
    assert ((lower <= points) & (points <= upper)).all()
    assert np.isfinite(fit.fittedvalues).all()
    assert "nan" not in fit.summary().as_text().replace("determinant", "")


@st.composite
def awkward(draw, size):
    rng = np.random.default_rng(draw(st.integers(0, 2**16)))
    x = draw(
        st.sampled_from(
            [
                rng.standard_normal(size),
                rng.standard_cauchy(size),
                rng.standard_normal(size).cumsum(),
                rng.lognormal(0, 4, size),
                rng.poisson(1.5, size).astype(float),
                np.arange(size, dtype=float),
                np.sin(np.arange(size)),
                paper_process("case2").simulate(size, rng),
            ]
        )
    )
    changes = [
        np.round,
        lambda x: np.maximum(x, np.quantile(x, draw(st.floats(0.1, 0.97)))),
        lambda x: np.append(x[1:], draw(st.sampled_from([1e4, -1e9, 1e40])))[
            np.roll(np.arange(size), 9)
        ],
        lambda x: x + 50 * (x > np.median(x)),
        lambda x: x * 10.0 ** draw(st.integers(-100, 100)),
    ]
    for change in draw(st.lists(st.sampled_from(changes), max_size=2, unique=True)):
        x = change(x)
    return x


@st.composite
def inputs(draw):
    size = draw(st.sampled_from([32, 45, 100, 300, 2500]))
    finite = arrays(
        float, min(size, 100), elements=st.floats(allow_nan=False, allow_infinity=False)
    )
    if draw(st.integers(0, 5)) == 0:
        return draw(finite), {}
    options = {"lags": draw(st.sampled_from([None, None, 2])), "difference": draw(st.booleans())}
    return draw(awkward(size)), {"state": draw(st.none() | awkward(size)), **options}


def clear(error):
    """Ours name an argument or the variable at fault; one from NumPy or a part would not."""
    text = str(error)
    return type(error) in (ValueError, sdcp_sm.PluginError) and (
        "`" in text or text.startswith("The ")
    )


def for_any(examples, *strategies):
    """Try a property on so many examples among the slow tests, and on a fifth of them always."""

    def decorate(body):
        counts = [examples // 5, pytest.param(examples, marks=pytest.mark.slow)]

        @pytest.mark.parametrize("count", counts)
        def test(count):
            settings(max_examples=count)(given(*strategies)(body))()

        return test

    return decorate


@pytest.mark.filterwarnings("ignore:.*the p-value is rough")
@pytest.mark.filterwarnings("ignore:.*times the built-in one's:sdcp_sm.PluginWarning")
@for_any(200, inputs(), st.sampled_from(METHODS), st.sampled_from([0.05, 0.5]))
def test_any_finite_input_gives_a_clear_error_or_a_sound_result(data, method, alpha):
    try:
        fit = ChangePointModel(data[0], **data[1]).fit(method, alpha=alpha, reps=39, rng=0)
    except ValueError as error:
        assert clear(error), error
    else:
        check(fit)


@pytest.mark.filterwarnings("ignore::sdcp_sm.DataWarning")
@for_any(
    150,
    inputs(),
    st.sampled_from([None, 2, 7, 40]),
    st.sampled_from([None, "cluster", "HAC"]),
    st.sampled_from([{}, {"target": "volatility"}, {"curvature": 1.0}, {"grid": 1}]),
)
def test_under_every_model_of_the_errors_and_target_too(data, clusters, cov_type, options):
    groups = clusters and np.arange(data[0].size) * clusters // data[0].size
    try:
        model = ChangePointModel(data[0], groups=groups, **data[1])
        fit = model.fit(cov_type=cov_type, alpha=0.3, reps=39, rng=0, **options)
    except ValueError as error:
        assert clear(error), error
    else:
        check(fit)
        assert (fit.transition_width() > 0).all()
        lower, upper = fit.get_prediction().conf_int().T
        assert (lower <= upper).all()


@for_any(150, inputs(), st.integers(1, 3))
def test_the_parametric_side_too(data, order):
    def has_no_unexplained_nan(x):
        with held_warnings() as notices:
            text = sdcp_sm.ThresholdAR(x, order).fit().summary().as_text()
        return float("nan" not in text or any("NaN" in notice for notice, _ in notices))

    runs = [
        lambda x: sdcp_sm.tsay_test(x, order).pvalue,
        lambda x: sdcp_sm.hansen_test(x, order, reps=19, rng=0).pvalue,
        has_no_unexplained_nan,
        lambda x: sdcp_sm.diagnostics.adcf(x, order).max(),
    ]
    for run in runs:
        try:
            assert 0 < run(data[0]) <= 1
        except ValueError as error:
            assert clear(error), error


@for_any(
    60,
    st.integers(0, 1000),
    st.sampled_from(["case2", "table5", "D"]),
    st.sampled_from(METHODS),
    st.floats(-8, 8),
    st.floats(-1e6, 1e6),
    st.booleans(),
)
def test_units_change_no_pvalue(seed, process, method, power, shift, rounded):
    x = paper_process(process).simulate(300, seed)
    x, scale = np.round(x, 1) if rounded else x, 10**power
    fit, moved = (
        ChangePointModel(v).fit(method, reps=199, rng=0) for v in (x, scale * (x + shift))
    )
    assert moved.pvalue == pytest.approx(fit.pvalue, abs=1.01 / 200)  # Rounding may move one draw.
    np.testing.assert_allclose(moved.change_points / scale - shift, fit.change_points, atol=1e-6)


@pytest.mark.parametrize("n", [60, 300, 5000, pytest.param(200_000, marks=pytest.mark.slow)])
@pytest.mark.parametrize("slope", [0, 1])
@pytest.mark.parametrize("cutoff", [0.0, 0.6])
def test_a_step_without_noise_is_one_change_point(n, slope, cutoff):
    x = np.random.default_rng(n).standard_normal(n)
    fit = ChangePointModel((x >= cutoff) + slope * x, state=x).fit(rng=0)
    check(fit)
    assert fit.change_points == pytest.approx([(x[x < cutoff].max() + x[x >= cutoff].min()) / 2])
    assert fit.params.iloc[0] == pytest.approx(1)


def test_a_line_without_noise_is_refused(noise):
    with pytest.raises(ValueError, match="exact linear"):
        ChangePointModel(2 * noise + 1, state=noise).fit()


AWKWARD = {
    "rounded": (lambda x, y: (np.round(3 * x), np.round(y)), "ties"),
    "mass point": (lambda x, y: (x * (np.abs(x) > 0.7), y), "ties"),
    "nearly all one state": (lambda x, y: (x * (np.abs(x) > 1.4), y), "ties"),
    "constant stretch": (lambda x, y: (x, np.maximum(x, 0) * y), "no noise"),
    "huge response": (lambda x, y: (x, np.append(y[1:], 1e9)), "outlier"),
    "huge state": (lambda x, y: (np.append(x[1:], 1e9), y), "outlier"),
}


def awkward_null(name, seed):
    x, y = AWKWARD[name][0](*np.random.default_rng(seed).standard_normal((2, 600)))
    return ChangePointModel(y, state=x).fit(reps=199, rng=seed)


@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_nulls_get_a_note(name):
    note = AWKWARD[name][1]
    assert any(note in awkward_null(name, seed).summary().extra_txt for seed in range(10))


@pytest.mark.slow
@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_nulls_keep_their_size(name):
    assert sum(awkward_null(name, seed).change_points.size > 0 for seed in range(100)) <= 11


def test_an_outlier_elsewhere_does_not_hide_a_jump(tar):
    tar[np.argmin(tar[:-1]) + 1] = 1e9
    assert ChangePointModel(tar).fit(rng=0).change_points == pytest.approx([0.25], abs=0.05)


@pytest.mark.parametrize("statistic", [np.nan, np.inf])
def test_a_statistic_that_is_not_finite_never_rejects(statistic):
    with pytest.raises(ValueError, match="not finite"):
        pvalue(Simulated(np.arange(99.0)), statistic)


def test_a_chance_tie_does_not_move_the_grid():
    x, y = np.random.default_rng(0).standard_normal((2, 3000))
    tied, (a, b) = x.copy(), np.argsort(x)[[1001, 1002]]
    tied[a] = x[b]
    scans = [ChangePointModel(y, state=state).fit(grid=100, rng=0).scan for state in (x, tied)]
    np.testing.assert_allclose(scans[0]["state"], scans[1]["state"], atol=1e-12)


def test_a_step_without_noise_is_placed_at_a_given_bandwidth():
    x = np.linspace(0, 1, 200)
    res = ChangePointModel(1.0 * (x > 0.4), state=x).fit(bandwidth=0.2, rng=0)
    assert res.change_points == pytest.approx([0.4], abs=0.005)
