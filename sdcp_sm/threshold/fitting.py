"""The options of a threshold fit, their defaults, and the fit itself."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from sdcp_sm.data.options import choice, flag, integer
from sdcp_sm.data.sample import Sample
from sdcp_sm.report.progress import progress_bar
from sdcp_sm.threshold.cautions import cautions, warn_of
from sdcp_sm.threshold.design.constants import DEFAULT_JACKKNIFE_ENTRIES, MANY_CLUSTERS, MAX_ENTRIES
from sdcp_sm.threshold.design.design import Design
from sdcp_sm.threshold.design.problem import ThresholdProblem
from sdcp_sm.threshold.estimation.least_squares import Estimate, estimate
from sdcp_sm.threshold.inference.covariance import (
    COV_TYPES,
    CRV3,
    DRISCOLL_KRAAY,
)
from sdcp_sm.threshold.inference.error_model import (
    AlongTime,
    DriscollKraay,
    ErrorCovariance,
    Independent,
    NeweyWest,
    automatic_lags,
    clustered,
    state_is_time,
)
from sdcp_sm.threshold.record import ThresholdRecord


def _read_cov_kwds(
    cov_type: str, cov_kwds: Mapping[str, Any] | None, nobs: int
) -> tuple[int | None, bool | None]:
    """Return "maxlags" and "small_sample", or None for one that is not given."""
    if cov_kwds is not None and not isinstance(cov_kwds, Mapping):
        raise TypeError(f"`cov_kwds` must be a dict, such as {{'maxlags': 4}}, not {cov_kwds!r}.")
    given = dict(cov_kwds or {})
    keys = {"HAC": "maxlags", DRISCOLL_KRAAY: "maxlags", "nonrobust": None}
    if set(given) - {keys.get(cov_type, "small_sample")}:
        raise ValueError(
            '`cov_kwds` takes only "maxlags", with cov_type="HAC" or "driscoll-kraay", or '
            '"small_sample", with a clustered or an HC covariance. Give `groups` to the model.'
        )
    return (
        integer("maxlags", given["maxlags"], 0, nobs - 1) if "maxlags" in given else None,
        flag("small_sample", given["small_sample"]) if "small_sample" in given else None,
    )


def _shares_dates(sample: Sample) -> bool:
    """Tell whether rows share the dates that are their state, with no other time to order them."""
    if sample.state_dates is None or sample.entity is not None or sample.dated:
        return False
    return np.unique(sample.state).size < sample.nobs


def _default_covariance(design: Design) -> tuple[str, bool]:
    """Return the default `cov_type`, and whether it has the small-sample corrections."""
    sample, size = design.sample, design.terms.size
    if sample.groups is None and sample.state_dates is not None:
        return DRISCOLL_KRAAY if _shares_dates(sample) else "HAC", False
    if sample.groups is None:
        unequal = np.ptp(design.data.root_weights) > 0
        return "HC1", bool(unequal and sample.nobs * size <= MAX_ENTRIES)
    count = int(sample.groups.max()) + 1
    if sample.second_groups is not None:
        return "cluster", min(count, int(sample.second_groups.max()) + 1) < MANY_CLUSTERS
    jackknife = count < MANY_CLUSTERS and count * size**2 <= DEFAULT_JACKKNIFE_ENTRIES
    return CRV3 if jackknife and not design.spec.absorb else "cluster", count < MANY_CLUSTERS


def _errors(fit: Estimate, cov_type: str, maxlags: int | None) -> ErrorCovariance:
    sample, data = fit.design.sample, fit.design.data
    if cov_type == DRISCOLL_KRAAY:
        if _shares_dates(sample) and not sample.time_given:
            periods = np.unique(sample.state, return_inverse=True)[1]
            sample = replace(sample, period=periods, time_doubt=None)
        return DriscollKraay.of(sample, data.order, maxlags)
    if cov_type == "HAC":
        if maxlags is not None:
            return NeweyWest.of(sample, data.order, maxlags)
        lags = automatic_lags(sample, data.order, data.regressors * fit.residuals)
        kind = AlongTime if state_is_time(sample) else NeweyWest
        return kind.of(sample, data.order, lags)
    by_cluster = cov_type.startswith("cluster")
    return clustered(sample, data.order) if by_cluster else Independent(data.nobs)


def fit_record(
    problem: ThresholdProblem,
    cov_type: str | None,
    cov_kwds: Mapping[str, Any] | None,
    progress: bool | None,
) -> ThresholdRecord:
    """Check the options of a fit, and make it."""
    small_sample = False
    if cov_type is None:
        cov_type, small_sample = _default_covariance(problem.design)
    choice("cov_type", cov_type, COV_TYPES)
    maxlags, asked = _read_cov_kwds(cov_type, cov_kwds, problem.sample.nobs)
    with progress_bar(progress) as report:
        fit = estimate(problem.design, report)
    cov_type = "HC1" if cov_type == "HC" else cov_type
    errors = _errors(fit, cov_type, maxlags)
    record = ThresholdRecord(
        problem=problem,
        estimate=fit,
        cov_type=cov_type,
        errors=errors,
        small_sample=small_sample if asked is None else asked,
    )
    warn_of(cautions(record))
    return record
