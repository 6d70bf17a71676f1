"""A part sees all that the fit knows, and one that ignores it is corrected or reported."""

import warnings

import numpy as np
import pytest
from pytest import approx
from scipy.signal import lfilter

import sdcp_sm
from sdcp_sm import BootstrapScheme, ChangePointModel, Multipliers, PluginWarning, VarianceEstimator
from sdcp_sm.parts.registry import parts_of
from tests.conftest import context
from tests.parts.test_conformance import by_cluster, by_rows, own_signs, pooled, resampled

DRAWS = {"reps": 499, "rng": 0}
ROWS = np.arange(960)
NOISE = np.random.default_rng(0).standard_normal((4, 960))
FIRST = ROWS // 4
SECOND = ROWS // 16 * 4 + ROWS % 4
WEIGHTS = np.exp(NOISE[3])
MODELS = {
    "independent": ChangePointModel(NOISE[0], state=NOISE[1]),
    "weights": ChangePointModel(NOISE[0] / WEIGHTS**0.5, state=NOISE[1], weights=WEIGHTS),
    "clusters": ChangePointModel(NOISE[0][FIRST] + NOISE[1] / 3, state=ROWS, groups=FIRST),
    "two-way": ChangePointModel(
        NOISE[0][FIRST] + NOISE[1][SECOND], state=ROWS, groups=np.column_stack([FIRST, SECOND])
    ),
    "serial": ChangePointModel(lfilter([1], [1, -0.7], NOISE[0]), state=ROWS),
}


def notes(res):
    return " ".join(res.summary().extra_txt.split())


def test_the_context_shows_the_weights():
    scan = context(MODELS["weights"])
    assert scan.row_weights == approx(WEIGHTS[scan.rows] / WEIGHTS.mean())
    assert scan.relative_variances == approx(1 / WEIGHTS[scan.rows] / np.mean(1 / WEIGHTS))
    plain = context(MODELS["independent"])
    assert plain.row_weights is plain.second_groups is plain.autoregression is plain.periods is None
    assert (plain.relative_variances == 1).all()


def test_the_two_way_variance_can_be_written_with_public_names():
    scan = context(MODELS["two-way"])
    cells = scan.groups * scan.nobs + scan.second_groups

    def one_way(groups):
        sums = (np.bincount(groups[rows], w * scan.residuals[rows]) for rows, w in scan.weights())
        return np.array([total @ total for total in sums])

    first, second, both = map(one_way, (scan.groups, scan.second_groups, cells))
    assert scan.sandwich == approx(np.max([first + second - both, first, second], axis=0), 1e-4)


def test_the_serial_variance_can_be_written_with_public_names():
    scan = context(MODELS["serial"])
    assert scan.autoregression[0] == approx(0.7, abs=0.07)
    assert (scan.periods == scan.time).all()
    polynomial = np.append(1, -scan.autoregression)
    loadings = lfilter([1], polynomial, scan.jump(np.eye(scan.nobs))[::-1], axis=0)[::-1]
    innovations = lfilter(polynomial, [1], scan.residuals)
    assert scan.sandwich == approx(innovations**2 @ loadings**2, rel=0.05)


@pytest.mark.parametrize(
    ("model", "function", "ignored"),
    [
        ("clusters", by_rows, "clusters"),
        ("two-way", by_cluster, "second clustering"),
        ("two-way", by_rows, "second clustering and clusters"),
        ("serial", by_cluster, "serial correlation"),
        ("serial", lambda s: s.sandwich / s.design_effect, "serial correlation"),
        ("weights", pooled, "weights"),
    ],
)
def test_a_variance_that_ignores_the_fit_is_corrected(model, function, ignored):
    with pytest.warns(PluginWarning, match=f"ignores the fit's {ignored},"):
        own = MODELS[model].fit(variance=VarianceEstimator("mine", function), **DRAWS)
    assert f"'mine' ignores the fit's {ignored}," in notes(own)
    ratios = own.scan["bse"] / MODELS[model].fit(**DRAWS).scan["bse"]
    assert ratios.median() == approx(1, abs=0.1 if model == "weights" else 1e-4)


@pytest.mark.parametrize(
    ("model", "function"), [("clusters", own_signs), ("serial", own_signs), ("weights", resampled)]
)
def test_a_scheme_that_ignores_the_fit_is_corrected_whatever_its_name(model, function):
    with pytest.warns(PluginWarning, match="draws were multiplied"):
        own, misnamed = (
            MODELS[model].fit(bootstrap=BootstrapScheme(name, function), **DRAWS)
            for name in ("mine", "wild")
        )
    assert own.critical_value == misnamed.critical_value
    # For weights the correction is one factor. Without it the value is three times as high.
    tolerance = 0.5 if model == "weights" else 0.25
    assert own.critical_value == approx(MODELS[model].fit(**DRAWS).critical_value, rel=tolerance)


def with_a_factor(scan):
    return np.array(by_rows(scan)) * scan.n_units / (scan.n_units - 1)


def over_the_sandwich(scan, reps, rng):
    jumps = scan.jump(rng.standard_normal((reps, scan.nobs)) * scan.residuals)
    return np.abs(jumps / np.sqrt(scan.sandwich)).max(axis=1)


@pytest.mark.parametrize(
    ("model", "options"),
    [
        ("clusters", {"variance": VarianceEstimator("mine", with_a_factor)}),
        ("serial", {"bootstrap": BootstrapScheme("mine", over_the_sandwich)}),
    ],
)
def test_a_part_that_reads_the_dependence_and_is_far_off_is_reported(model, options):
    with pytest.warns(PluginWarning, match="times the built-in one's"):
        assert "'mine' gives" in notes(MODELS[model].fit(**options, **DRAWS))


def test_weights_that_follow_the_state_are_corrected_along_it():
    x = np.linspace(-1, 1, 960)
    model = ChangePointModel(NOISE[0] * np.exp(x), state=x, weights=np.exp(-2 * x))
    with pytest.warns(PluginWarning, match="ignores the fit's weights"):
        own = model.fit(variance=VarianceEstimator("mine", pooled), cov_type="HC", **DRAWS)
    ratios = own.scan["bse"] / model.fit(cov_type="HC", **DRAWS).scan["bse"]
    assert ratios.quantile([0.1, 0.9]).to_numpy() == approx(1, abs=0.25)


def newey_west(scan):
    kernel = 1 - np.abs(np.arange(-14, 15)) / 15
    scores = (w * scan.residuals[rows] for rows, w in scan.weights())
    return [each @ np.convolve(each, kernel)[14:-14] for each in scores]


@pytest.mark.parametrize(
    "options", [{"variance": VarianceEstimator("mine", newey_west)}, {"bootstrap": "gumbel"}]
)
def test_a_part_that_needs_no_correction_gets_a_note(options):
    with warnings.catch_warnings():
        warnings.simplefilter("error", PluginWarning)
        res = MODELS["serial"].fit(bandwidth=150, **options, **DRAWS)
    assert "does not read the fit's serial correlation" in notes(res)


def test_many_fits_report_a_correction():
    y = lfilter([1], [1, -0.7], NOISE[0])
    with pytest.warns(sdcp_sm.SdcpWarning, match="ignores the fit's serial"):
        sdcp_sm.fit_many(
            {"y": y, "t": ROWS}, state="t", variance=VarianceEstimator("mine", by_rows), **DRAWS
        )


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("factor", [0.25, 4])
def test_the_scale_of_a_variance_cancels(model, factor):
    part = VarianceEstimator("mine", lambda scan: factor * scan.jump_variance(scan.residuals**2))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", PluginWarning)
        assert MODELS[model].fit(variance=part, **DRAWS).pvalue == approx(
            MODELS[model].fit(**DRAWS).pvalue, abs=0.005
        )


BUILT_IN = [part for part in parts_of("sdcp-sm") if not isinstance(part, sdcp_sm.Kernel)]


@pytest.mark.filterwarnings("ignore:The variance estimator:sdcp_sm.PluginWarning")
@pytest.mark.parametrize("model", ["independent", "clusters"])
@pytest.mark.parametrize("part", BUILT_IN, ids=lambda part: part.name)
def test_a_built_in_part_is_its_function_under_another_name(part, model):
    argument = "variance" if isinstance(part, VarianceEstimator) else "bootstrap"
    built_in, renamed = (
        MODELS[model].fit("density-weighted", reps=99, rng=0, **{argument: each})
        for each in (part.name, type(part)("mine", part.function))
    )
    assert renamed.pvalue == built_in.pvalue
    assert renamed.statistic == built_in.statistic


@pytest.mark.parametrize("model", MODELS)
def test_multipliers_govern_the_jump_test(model):
    sizes = []

    def normal(rng, size):
        sizes.append(size)
        return rng.standard_normal(size)

    res = MODELS[model].fit(bootstrap=Multipliers("normal", normal), **DRAWS)
    assert sum(sizes[1:]) == DRAWS["reps"] * context(MODELS[model]).n_units
    assert res.critical_value == approx(MODELS[model].fit(**DRAWS).critical_value, rel=0.15)


@pytest.mark.parametrize(
    "function", [lambda g, size: g.uniform(-1, 1, size), lambda g, size: g.standard_t(2, size)]
)
def test_multipliers_of_the_wrong_variance_are_refused(function):
    with pytest.raises(sdcp_sm.PluginError, match="variance of"):
        MODELS["independent"].fit(bootstrap=Multipliers("mine", function))
