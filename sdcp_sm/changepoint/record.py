"""The one record of a fit, which the results, the summary and the plots all read."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd
from scipy import special

from sdcp_sm.changepoint.error_description import ErrorDescription
from sdcp_sm.changepoint.piecewise import PiecewiseFit
from sdcp_sm.changepoint.problem import ChangePointProblem
from sdcp_sm.changepoint.settings import Settings
from sdcp_sm.data.sample import Sample
from sdcp_sm.jump_test.bandwidth.location import Location, points_of
from sdcp_sm.jump_test.bandwidth.state_scale import BoxCoxUnits
from sdcp_sm.jump_test.covariance.predicted_scale import PredictedScale
from sdcp_sm.jump_test.inference.decision import Decision
from sdcp_sm.jump_test.inference.jumps import JumpEstimates
from sdcp_sm.jump_test.inference.transition_width import transition_width
from sdcp_sm.jump_test.scan.blind_spots import Finding
from sdcp_sm.jump_test.scan.estimates import ScanEstimates
from sdcp_sm.numerics.arrays import Floats


@dataclass(frozen=True)
class ControlEstimates:
    """The controls' coefficients, their errors, and the degrees of freedom of those."""

    params: Floats
    bse: Floats
    dof: Floats

    def leading(self, count: int) -> "ControlEstimates":
        """Return the first few."""
        return ControlEstimates(self.params[:count], self.bse[:count], self.dof[:count])


@dataclass(frozen=True, kw_only=True)
class ChangePointRecord:
    """What was asked and what was found, in the data's units.

    `standard_locations` are the change points as the core placed them, and `outside` the
    clear jumps beyond the interval. `piecewise` is the fit of what was tested,
    and `mean_fit` that of the mean; unless the target is the volatility, they are one. The two
    scales are the spreads of the state and the response. `seed` starts any further draws from this
    fit. `gls` is the errors' scale, if their past was found to predict it. `weights` are the user's
    times those of `gls`; the `sample` keeps the user's alone.
    """

    problem: ChangePointProblem
    settings: Settings
    interval: tuple[float, float]
    bandwidth: float
    variance_bandwidth: float | None
    errors: ErrorDescription
    blind_spots: Sequence[Finding]
    gls: PredictedScale | None
    weights: Floats | None
    decision: Decision
    found: JumpEstimates
    standard_locations: Sequence[Location]
    outside: Floats
    controls: ControlEstimates
    piecewise: PiecewiseFit
    mean_fit: PiecewiseFit
    state_scale: float
    response_scale: float
    seed: int
    remarks: tuple[str, ...] = ()

    @property
    def sample(self) -> Sample:
        """The rows that were used."""
        return self.problem.sample

    @property
    def scan(self) -> ScanEstimates:
        """The estimates along the grid."""
        return self.decision.scan

    @property
    def statistic(self) -> float:
        """The ratio that decides the test."""
        return self.decision.statistic

    @property
    def pvalue(self) -> float:
        """The test's p-value."""
        return self.decision.pvalue

    @property
    def critical_values(self) -> Floats:
        """What the ratio at each grid point must exceed for a rejection."""
        return self.decision.null.critical_values(self.scan.placebo_dof, self.settings.alpha)

    @property
    def critical_value(self) -> float:
        """What the statistic must exceed for a rejection."""
        return self.decision.critical_value

    @property
    def change_points(self) -> Floats:
        """The change points, in increasing order."""
        return self.found.points

    @property
    def is_volatility(self) -> bool:
        """Whether the jumps are log ratios of standard deviations."""
        return self.settings.target == "volatility"

    @property
    def weights_name(self) -> str:
        """What weights the rows: the user's weights, GLS, both or nothing."""
        by_past = self.gls is not None and not self.is_volatility
        names = [self.sample.weights_name, "GLS" if by_past else None]
        return " and ".join(str(name) for name in names if name is not None)

    @property
    def breakdown_curvature(self) -> float | None:
        """``max (|jump| - critical value * bse) / unit bias``: the test rejects up to it."""
        scan = self.scan
        excess = np.abs(scan.jump) - self.critical_values * scan.bse
        room = excess[scan.testable] / scan.unit_bias[scan.testable]
        return float(room.max()) if room.max() > 0 else None

    @property
    def jump_names(self) -> list[str]:
        """The labels of the jumps."""
        return [f"jump {j + 1}" for j in range(self.found.jumps.size)]

    def states(self, values: Floats, rounding: Literal["up", "down"] = "up") -> Any:
        """Return states as the user gave them: numbers, or an index of dates."""
        dates = self.sample.state_dates
        return values if dates is None else dates.to_dates(values, rounding)

    def distances(self, values: Floats) -> Any:
        """Return distances along the state: numbers or, between dates, an index of durations."""
        dates = self.sample.state_dates
        return values if dates is None else dates.to_timedeltas(values)

    @cached_property
    def effects(self) -> list[Floats]:
        """The fixed effects of each set: what the fitted values hold beyond curve and controls."""
        sample, fit = self.sample, self.mean_fit
        if (demeaning := fit.data.demeaning) is None:
            return []
        centred = sample.controls - sample.controls.mean(axis=0)
        explained = fit.curve(sample.state) + fit.linear_part(sample.state, centred)
        remainder = sample.response - fit.residuals - explained
        return demeaning.effects.estimates(remainder[fit.data.order])

    def with_clusters(self) -> "ChangePointRecord":
        """Return this record, with the clusters that the fit used as its sample's groups."""
        groups, data = self.mean_fit.choice.errors.groups, self.mean_fit.data
        if self.sample.second_groups is not None and groups is not None:
            return self
        sample = replace(
            self.sample,
            groups=None if groups is None else data.in_time_order(groups),
            second_groups=None,
            groups_name=self.sample.groups_name or "the state",
        )
        return replace(self, problem=replace(self.problem, sample=sample))

    def jump_table(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return each jump with its error, ratio, p-value and interval."""
        found = self.found
        pvalues = found.pvalues(self.decision.null, self.pvalue)
        bounds = found.conf_int(pvalues, self.decision.null, alpha)
        return estimate_table(self.jump_names, found.jumps, found.bse, pvalues, bounds)

    def control_table(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the same for the controls, by Student's law where the errors are correlated."""
        params, bse, dof = self.controls.params, self.controls.bse, self.controls.dof.clip(max=1e12)
        margin = special.stdtrit(dof, 1 - alpha / 2) * bse
        pvalues, bounds = (
            2 * special.stdtr(dof, -np.abs(params / bse)),
            (params - margin, params + margin),
        )
        return estimate_table(self.sample.control_names, params, bse, pvalues, bounds)

    def strongest_candidate(self, alpha: float) -> tuple[float, pd.DataFrame]:
        """Return the grid point with the largest ratio, and its row of the same table."""
        scan = self.scan
        with np.errstate(invalid="ignore"):
            at = [int(np.nanargmax((np.abs(scan.jump) - scan.bias) / scan.bse))]
        jump, bse = scan.jump[at], scan.bse[at]
        margin = (
            self.decision.null.critical_values(scan.placebo_dof[at], alpha) * bse + scan.bias[at]
        )
        bounds, p = (jump - margin, jump + margin), np.array([self.pvalue])
        return float(scan.grid[at[0]]), estimate_table(["candidate"], jump, bse, p, bounds)

    def change_point_conf_int(self, alpha: float) -> Floats:
        """Return a row of (lower, upper) for each change point."""
        return np.reshape([place.conf_int(alpha) for place in self.found.locations], (-1, 2))

    def widths(self, alpha: float) -> Floats:
        """Return an upper confidence bound on the width of each change."""
        fit, places = self.piecewise, self.standard_locations
        pilot, others = fit.choice.pilot, fit.breaks
        bounds = [
            transition_width(pilot, place, others[others != place.point], fit.bandwidth, alpha)
            for place in places
        ]
        # On a transformed scale, the stretch is the longest that such a width can cover here.
        units, at = fit.data.state_units, points_of(places)
        width = np.array(bounds, dtype=float)
        if not isinstance(units, BoxCoxUnits):
            return width * units.scale
        finite = np.where(np.isfinite(width), width, 0.0)
        stretch = np.abs(units.restore(at + finite * [[-1], [1]]) - units.restore(at)).max(axis=0)
        return np.where(np.isfinite(width), stretch, np.inf)

    def detectable_jump(self, power: float) -> Floats:
        """Return ``(critical value + normal quantile of power) * bse + 2 * bias``, by state."""
        scan = self.scan
        return scan.bse * (self.critical_values + special.ndtri(power)) + 2 * scan.bias


def estimate_table(
    names: list[str], params: Floats, bse: Floats, pvalues: Floats, bounds: tuple[Floats, Floats]
) -> pd.DataFrame:
    """Return the columns that every table of estimates has."""
    columns = ["params", "bse", "tvalues", "pvalues", "lower", "upper"]
    values = np.column_stack([params, bse, params / bse, pvalues, *bounds])
    return pd.DataFrame(values, pd.Index(names, dtype=np.dtype(object)), columns)
