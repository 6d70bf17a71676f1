"""The conformance suite passes sound parts, and catches those that an author might get wrong."""

import numpy as np
import pytest
from scipy import stats

import sdcp_sm
from sdcp_sm import BootstrapScheme, Kernel, Multipliers, VarianceEstimator
from sdcp_sm.parts.registry import resolve
from sdcp_sm.testing import check_variance_estimator, parametrize_with_checks
from sdcp_sm.testing.suite import checks_of

SOUND = [("variance", "sandwich"), ("variance", "finite-sample"), ("bootstrap", "wild")]


@parametrize_with_checks([resolve(*each) for each in SOUND])
def test_built_in_parts(part, check):
    check(part)


def by_rows(scan):
    return [w**2 @ scan.residuals[rows] ** 2 for rows, w in scan.weights()]


def by_cluster(scan):
    groups = np.arange(scan.nobs) if scan.groups is None else scan.groups
    sums = (np.bincount(groups[rows], w * scan.residuals[rows]) for rows, w in scan.weights())
    return [total @ total for total in sums]


def pooled(scan):
    return scan.jump_variance(np.full(scan.nobs, np.mean(scan.residuals**2)))


def weighted_twice(scan):
    weights = 1 if scan.row_weights is None else scan.row_weights
    return scan.jump_variance((weights * scan.residuals) ** 2)


def signed_ratios(scan, reps, rng):
    return scan.jump(rng.choice([-1.0, 1.0], (reps, scan.nobs)) * scan.residuals) / scan.bse


def own_signs(scan, reps, rng):
    return np.abs(signed_ratios(scan, reps, rng)).max(axis=1)


def resampled(scan, reps, rng):
    return np.abs(scan.jump(rng.choice(scan.residuals, (reps, scan.nobs))) / scan.bse).max(axis=1)


def variance(function):
    return VarianceEstimator("mine", function)


def scheme(function):
    return BootstrapScheme("mine", function)


#: The mistake; the part; the check that catches it; and what its message says.
WRONG = {
    "the response for the residuals": (
        variance(lambda s: s.jump_variance(s.response**2)),
        "independent",
        "not by `scan.response`",
    ),
    "a standard error for a variance": (
        variance(lambda s: np.sqrt(s.sandwich)),
        "contract",
        "units are not the response's, squared",
    ),
    "one side of the window": (
        variance(lambda s: s.sandwich / 2),
        "independent",
        r"0\.[45]\d* times the variance",
    ),
    "one variance for all states": (variance(pooled), "heteroskedastic", "Do not pool"),
    "one variance for all weights": (variance(pooled), "precisions", "relative_variances"),
    "the weights twice": (variance(weighted_twice), "survey_weights", "already"),
    "rows for clusters": (variance(by_rows), "clusters", "`scan.groups`"),
    "one clustering of two": (variance(by_cluster), "two_way", "`scan.second_groups`"),
    "clusters for serial errors": (variance(by_cluster), "serial", "`scan.autoregression`"),
    "the design effect twice": (
        variance(lambda s: s.design_effect * s.jump_variance(s.residuals**2)),
        "clusters",
        r"is 2\.\d times the variance",
    ),
    "a variance for each row": (variance(lambda s: s.residuals**2), "contract", "shape"),
    "signs on the rows of clusters": (scheme(own_signs), "clusters", "`scan.groups`"),
    "signs on serial errors": (scheme(own_signs), "serial", "`scan.autoregression`"),
    "residuals resampled across states": (scheme(resampled), "heteroskedastic", "Do not pool"),
    "no absolute value": (
        scheme(lambda s, reps, rng: signed_ratios(s, reps, rng).max(axis=1).clip(min=0)),
        "independent",
        "largest absolute jump",
    ),
    "the law of one point": (scheme(lambda *_: stats.halfnorm()), "independent", "whole grid"),
    "its own generator": (
        scheme(lambda s, reps, rng: s.sign_sup(reps, np.random.default_rng())),
        "contract",
        "one seed gives two results",
    ),
    "multipliers of variance a third": (
        Multipliers("mine", lambda rng, size: rng.uniform(-1, 1, size)),
        "multipliers",
        "variance of 0.33",
    ),
    "multipliers of mean one": (
        Multipliers("mine", lambda rng, size: rng.exponential(size=size)),
        "multipliers",
        "mean of",
    ),
    "multipliers that repeat": (
        Multipliers("mine", lambda rng, size: np.resize(rng.permutation([-1, 1] * 250), size)),
        "multipliers",
        "independent",
    ),
    "a kernel on half the window": (
        Kernel("mine", lambda u: np.maximum(1 - 2 * u, 0)),
        "contract",
        "does not fill",
    ),
}


@pytest.mark.parametrize("mistake", WRONG)
def test_a_wrong_part_is_caught(mistake):
    part, check, message = WRONG[mistake]
    with pytest.raises(AssertionError, match=f"'mine' breaks its contract: .*{message}"):
        checks_of(part)[check](part)


def test_the_single_check_catches_the_response_too():
    with pytest.raises(AssertionError, match="'mine'"):
        check_variance_estimator(WRONG["the response for the residuals"][0], n_series=20)


def test_a_plugin_is_read_without_being_registered():
    class Parts:
        @sdcp_sm.hookimpl
        def sdcp_variance_estimators(self):
            return [variance(pooled)]

    mark = parametrize_with_checks(Parts, expected_failures={"mine": ["precisions"]})
    cases = {case.id: bool(case.marks) for case in mark.args[1]}
    assert len(cases) == 9
    assert [name for name, fails in cases.items() if fails] == ["mine-precisions"]
    assert "mine" not in set(sdcp_sm.list_parts()["name"])
    with pytest.raises(ValueError, match="expected_failures"):
        parametrize_with_checks(Parts, expected_failures={"mine": ["precision"]})


@pytest.mark.parametrize("plugin", ["not-installed", [], [by_rows]])
def test_nothing_to_check_is_an_error(plugin):
    with pytest.raises(ValueError, match="no plugin with parts"):
        parametrize_with_checks(plugin)


def test_a_faulty_hook_is_an_error():
    class Parts:
        @sdcp_sm.hookimpl
        def sdcp_kernels(self):
            return [by_rows]

    with pytest.warns(sdcp_sm.PluginWarning), pytest.raises(TypeError, match="not a list of"):
        parametrize_with_checks(Parts)
