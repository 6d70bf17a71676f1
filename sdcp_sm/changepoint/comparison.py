"""The parametric tests and threshold models, on a change-point fit's own sample."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from sdcp_sm.changepoint.record import ChangePointRecord
from sdcp_sm.data.columns.numeric import Column
from sdcp_sm.data.options import RandomState, number
from sdcp_sm.data.sample import Sample
from sdcp_sm.exceptions import DataWarning, warn
from sdcp_sm.jump_test.season.terms import Season
from sdcp_sm.report.progress import progress_bar
from sdcp_sm.shared.units import tie_tolerance
from sdcp_sm.threshold.design.design import Design, Specification, with_state
from sdcp_sm.threshold.design.sorted_regression import SortedRegression
from sdcp_sm.threshold.estimation.least_squares import Estimate, estimate
from sdcp_sm.threshold.inference.bootstrap import BootstrapOptions
from sdcp_sm.threshold.inference.linearity import Linearity, linearity_test
from sdcp_sm.threshold.models.ar_results import ThresholdARResults
from sdcp_sm.threshold.models.autoregression import ThresholdAR
from sdcp_sm.threshold.models.hansen import against_threshold
from sdcp_sm.threshold.models.tsay import TsayResult, arranged_f

_TRIM = 0.15


def _net_of_effects(record: ChangePointRecord) -> Sample:
    """Return the sample with the fit's fixed effects taken from its response."""
    sample = record.sample
    effects = (
        values[labels.codes] for values, labels in zip(record.effects, sample.absorbed, strict=True)
    )
    return replace(sample, response=sample.response - sum(effects), absorbed=[])


def _as_means(record: ChangePointRecord) -> Sample:
    """Return the sample for a test of linearity: for the median, with its pseudo-observations."""
    return replace(record.sample, response=record.sample.response - record.mean_fit.excess)


def tsay(record: ChangePointRecord, start: int | None) -> TsayResult:
    """Run Tsay's test."""
    if record.sample.absorbed:
        raise ValueError("Tsay's test takes no fixed effects; leave `absorb` out.")
    return arranged_f(SortedRegression.of(with_state(_as_means(record))), start)


def linearity(record: ChangePointRecord, hac: bool = False) -> Linearity:
    """Test for a linear mean, robustly to heteroskedasticity and to groups or, with `hac`, time."""
    return linearity_test(_as_means(record), hac)


def table(record: ChangePointRecord, trim: float, reps: int, rng: RandomState) -> pd.DataFrame:
    """Return a row for each of the three tests."""
    spec = Specification(trim=number("trim", trim, 0, 0.5), orders=(1 + len(record.problem.lags),))
    if record.sample.absorbed:
        raise ValueError(
            "Tsay's and Hansen's tests here take no fixed effects. Use ThresholdRegression with "
            "`absorb`, and its test_regimes()."
        )
    draws, points = BootstrapOptions.read("F", reps, rng), record.change_points
    strongest = points[record.found.statistics.argmax()] if points.size else np.nan
    rows = {"Cui-Yang-Zhou": ["continuity", record.statistic, record.pvalue, strongest]}
    tests: dict[str, Callable[[], Any]] = {
        "Tsay": lambda: tsay(record, None),
        "Hansen": lambda: against_threshold(with_state(_as_means(record)), spec, draws),
    }
    for name, run in tests.items():
        try:
            test = run()
        except ValueError as error:
            test = None
            warn(f"{name}'s test cannot be run. {error}", DataWarning)
        numbers = (getattr(test, field, np.nan) for field in ("statistic", "pvalue", "threshold"))
        rows[name] = ["linearity", *numbers]
    columns = ["null", "statistic", "pvalue", "threshold"]
    frame = pd.DataFrame.from_dict(rows, "index", columns=columns).rename_axis("test")
    return _with_dated_thresholds(record, frame)


def _default_trim(record: ChangePointRecord) -> float:
    """Return 0.15, or half the share of the rows beyond a change point if that is less."""
    shares = [np.mean(record.sample.state < point) for point in record.change_points]
    return float(min([_TRIM, *(min(share, 1 - share) / 2 for share in shares)]))


def _tested_sample(record: ChangePointRecord) -> Sample:
    """Return the sample as it was tested: less its season, or with its volatility as response.

    For the median, the response is its pseudo-observations.
    """
    sample, fit = record.sample, record.piecewise
    if not record.is_volatility:
        sample = _net_of_effects(record)
        return replace(
            sample, response=sample.response - fit.linear_part(sample.state) - fit.excess
        )
    sizes = fit.data.response_units.restore(fit.data.in_time_order(fit.data.response))
    return replace(
        sample, response=sizes, controls=sample.controls[:, :0], control_names=[], absorbed=[]
    )


def _with_dated_thresholds(record: ChangePointRecord, frame: pd.DataFrame) -> pd.DataFrame:
    """Turn a table's thresholds into dates, if the state holds dates."""
    return frame.assign(threshold=record.states(frame["threshold"].to_numpy(dtype=float)))


def fit_shapes(record: ChangePointRecord, trim: float | None = None) -> dict[str, Estimate | None]:
    """Fit a line, a kink, a logistic and a jump in the state, with common slopes on the controls.

    The constant and the state's slope switch in the last two. A shape that cannot be fitted is
    None, with a warning.
    """
    trim = _default_trim(record) if trim is None else number("trim", trim, 0, 0.5)
    tested = _tested_sample(record)
    sample = with_state(tested)
    spec = Specification(trim=trim, orders=(1,), n_common=len(tested.control_names))
    jump = Design.of(sample, spec)
    designs = {
        "linear": jump.changed(n_regimes=1),
        "kink": Design.of(sample, replace(spec, shape="kink")),
        "logistic": jump.changed(shape="logistic"),
        "jump": jump,
    }
    fits: dict[str, Estimate | None] = {}
    with progress_bar() as report:
        for name, design in designs.items():
            try:
                fits[name] = estimate(design, report)
            except ValueError as error:
                fits[name] = None
                warn(f"The {name} shape cannot be fitted. {error}", DataWarning)
    return fits


def _shape_row(fit: Estimate) -> dict[str, float]:
    threshold, speed = (
        next(iter(values), np.nan) for values in (fit.transition.thresholds, fit.transition.speeds)
    )
    return {
        "ssr": fit.ssr,
        "bic": fit.criteria["bic"],
        "aic": fit.criteria["aic"],
        "n_params": fit.n_parameters,
        "threshold": threshold,
        "speed": np.inf if fit.abrupt.any() else speed,
    }


def shapes_table(record: ChangePointRecord, fits: dict[str, Estimate | None]) -> pd.DataFrame:
    """Return ``ssr``, ``bic``, ``aic``, ``n_params``, ``threshold`` and ``speed`` by shape.

    The speed is infinite where the logistic is in effect a jump.
    """
    rows = {name: _shape_row(fit) for name, fit in fits.items() if fit is not None}
    columns = ["ssr", "bic", "aic", "n_params", "threshold", "speed"]
    frame = pd.DataFrame.from_dict(rows, "index", columns=columns)
    return _with_dated_thresholds(record, frame.reindex(list(fits)).rename_axis("shape"))


def _season_columns(season: Season, state: Column) -> list[Column]:
    """Return the season's regressors as common ones, which new rows compute from their state."""
    known = np.isfinite(state.values)
    values = np.full((season.size, known.size), np.nan)
    values[:, known] = season.columns(state.values[known])
    return [
        Column(values[j], label, "season", state.index, of_state=partial(season.column, j))
        for j, label in enumerate(season.labels)
    ]


def threshold_ar(record: ChangePointRecord, order: int | None) -> ThresholdARResults:
    """Fit a threshold autoregression with the result's regimes, and a slope in the state."""
    model, sample, points = record.problem, record.sample, record.change_points
    if not points.size:
        raise ValueError(
            "There is no change point to switch at. ThresholdAR(...).fit() estimates a threshold "
            "by least squares."
        )
    if sample.absorbed:
        raise ValueError(
            "ThresholdAR takes no fixed effects. Use ThresholdRegression with `absorb` and these "
            "`thresholds` or, with a lagged response, DynamicPanelThreshold."
        )
    variables = replace(model.variables, formula=None)
    if order is None:
        order = max(model.delay * (variables.state is None), int(model.difference), *model.lags)
    if variables.state is not None:
        values = variables.shifted(variables.state, model.delay)
        slope = Column(values, sample.state_name, "state", variables.index)
        season = _season_columns(record.mean_fit.season, slope)
        variables = replace(variables, exog=[slope, *variables.exog, *season])
    # A state at a change point is in our upper regime, but at a threshold it is in the lower.
    tie = tie_tolerance(sample.state)
    tied = [np.abs(sample.state - point).min() <= tie for point in points]
    thresholds = np.where(tied, np.nextafter(points - 3 * tie, -np.inf), points)
    return ThresholdAR(variables, order, model.delay, thresholds=thresholds).fit()
