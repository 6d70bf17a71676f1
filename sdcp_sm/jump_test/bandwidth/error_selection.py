"""Selection of the error covariance by residual tests, jointly with the pilot fit.

The two need each other: a pilot that takes correlated errors for uncorrelated reads them as a rough
mean, and residuals that miss a jump look correlated. So the choice starts from uncorrelated errors,
tests the pilot's residuals, and refits the pilot under whatever they show.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sdcp_sm.jump_test import constants
from sdcp_sm.jump_test.bandwidth.bounds import rule_of_thumb
from sdcp_sm.jump_test.bandwidth.location import locate_all, points_of
from sdcp_sm.jump_test.bandwidth.pilot import Pilot, fit_pilot
from sdcp_sm.jump_test.covariance.autoregression import fit_autoregression
from sdcp_sm.jump_test.covariance.clustered import ClusteredErrors
from sdcp_sm.jump_test.covariance.correlation_tests import (
    default_weights,
    evenly_spaced,
    persistence,
    serial_pvalue,
    standardised,
    ties_pvalue,
    without_outliers,
)
from sdcp_sm.jump_test.covariance.error_model import ErrorModel
from sdcp_sm.jump_test.covariance.paths import PathClusteredErrors
from sdcp_sm.jump_test.covariance.serial import AutoregressiveErrors, SeriesLayout
from sdcp_sm.jump_test.covariance.two_way import TwoWayErrors
from sdcp_sm.jump_test.sample import SortedSample, StandardisedSample
from sdcp_sm.numerics.arrays import Floats, Ints
from sdcp_sm.numerics.binned_smoothing import BinMeans
from sdcp_sm.numerics.smoothing import local_linear
from sdcp_sm.shared.groups import GroupIndex, first_appearance

COV_TYPES = ("HC", "cluster", "HAC")


def _calm(data: SortedSample) -> Floats:
    """Return the response without outliers.

    Pseudo-observations have none. They lie about two values, so where their spread is large,
    pulling them to a running median would make neighbours alike.
    """
    pseudo = isinstance(data, StandardisedSample) and data.excess is not None
    return data.response if pseudo else without_outliers(data.response)


@dataclass(frozen=True)
class SelectedErrorModel:
    """A model of the errors, and the pilot fitted under it.

    `source` says what the errors hang together by: "groups", "ties", "time", the order of the
    "state", or nothing.
    """

    errors: ErrorModel
    pilot: Pilot
    source: str = ""

    @classmethod
    def under(
        cls, errors: ErrorModel, interval: tuple[float, float], source: str = ""
    ) -> "SelectedErrorModel":
        """Fit the pilot."""
        return cls(errors, fit_pilot(errors.points, interval), source)

    def _placed(self, guesses: Floats) -> Floats:
        """Return the plain jumps, and each of the `guesses` in its exact place."""
        plain = self.errors.data.breaks
        placed = locate_all(self.pilot, guesses, self.pilot.bandwidth, fixed=plain)
        return np.union1d(plain, points_of(placed))

    @cached_property
    def clear_breaks(self) -> Floats:
        """The plain jumps and the pilot's steps."""
        return self._placed(self.pilot.steps)

    @cached_property
    def doubtful_breaks(self) -> Floats:
        """The same or, where the pilot has no steps, the plain jumps and its likeliest break."""
        return self.clear_breaks if self.pilot.steps.size else self._placed(self.pilot.likeliest)

    def break_sets(self) -> Iterator[Floats]:
        """Yield the sets of breaks under each of which a test must reject, the cheapest first."""
        if not self.pilot.steps.size:
            yield self.errors.data.breaks
        yield self.doubtful_breaks

    def mean_residuals(self) -> Floats:
        """Return the residuals of a fit at the pilot's bandwidth, which jumps at its steps."""
        return self.errors.residuals(self.pilot.bandwidth, self.clear_breaks)

    @cached_property
    def _calm_response(self) -> Floats:
        return _calm(self.errors.data)

    def residuals(self, breaks: Floats, to_weight: bool = False) -> Floats:
        """Return residuals that are free of outliers, and zero beyond what the pilot has seen.

        They have mean zero as they stand or, if `to_weight`, once multiplied by the weights.
        """
        errors = self.errors if to_weight else self.errors.without_survey_weights
        (low, high), bandwidth = self.pilot.span, self.pilot.bandwidth
        residuals, y, calm = (
            errors.residuals(bandwidth, breaks),
            errors.data.response,
            self._calm_response,
        )
        # The end of a steep trend is far from its running median too, but not from the fit.
        if (
            calm is not y
            and (wild := (calm != y) & (4 * np.abs(residuals) > np.abs(y - calm))).any()
        ):
            residuals = errors.residuals_of(np.where(wild, calm, y), bandwidth, breaks)
        first, last = errors.data.rows_within(low, high)
        seen = np.zeros(residuals.size)
        seen[first:last] = residuals[first:last]
        return seen

    def lost_dof(self, breaks: Floats) -> float:
        """Return ``tr(2H - H'H)`` for the smoother ``H``: 0.9 a bandwidth, and more at each end."""
        low, high = self.pilot.span
        return float(0.9 * (high - low) / self.pilot.bandwidth + 1.2 * (breaks.size + 1))


def _ties_matter(data: StandardisedSample, choice: SelectedErrorModel) -> bool:
    """Tell whether rows at one state, and not in one of the present clusters, share errors."""
    if not (rows := data.tied_rows).size:
        return False
    ties, groups, nested = data.ties, choice.errors.groups, None
    if groups is not None:
        # Only the states that several clusters share have any pairs to test.
        labels = groups[rows]
        if not ((labels[1:] != labels[:-1]) & (ties[1:] == ties[:-1])).any():
            return False
        nested = first_appearance(ties * (groups.max() + 1) + labels)[0]

    def shared(values: Floats) -> bool:
        return ties_pvalue(standardised(values, rows), ties, nested) < constants.CORRELATION_LEVEL

    # What the heavy rows share can be lost among the light ones, but shows in the scores.
    return all(
        shared(choice.residuals(breaks))
        or (data.weights is not None and shared(data.weighted(choice.residuals(breaks, True))))
        for breaks in choice.break_sets()
    )


def _clustered(
    data: StandardisedSample,
    interval: tuple[float, float],
    groups: list[Ints],
    floor: ErrorModel | None = None,
) -> SelectedErrorModel:
    """Cluster by one or two sets of `groups`, or without any by the state."""
    x, y = data.state, _calm(data)
    splits = np.searchsorted(x, data.breaks)
    knots = x[np.union1d(np.linspace(0, x.size - 1, 500).astype(int), np.r_[splits - 1, splits])]
    bandwidth = rule_of_thumb(data)
    if (bins := BinMeans.of(x, y, bandwidth, data.breaks, data.weights)) is None:
        fit = local_linear(x, y, knots, bandwidth, data.breaks, data.weights)
    else:
        fit = local_linear(bins.state, bins.response, knots, bandwidth, data.breaks, bins.mass)
    preliminary = y - np.interp(x, knots, fit)
    if len(groups) == 2:
        return SelectedErrorModel.under(TwoWayErrors(data, groups, preliminary), interval, "groups")
    if groups and data.layout.self_exciting:
        errors: ErrorModel = PathClusteredErrors(data, groups[0], preliminary)
        return SelectedErrorModel.under(errors, interval, "groups")
    errors = ClusteredErrors(data, groups[0] if groups else data.tie_labels, preliminary, floor)
    return SelectedErrorModel.under(errors, interval, "groups" if groups else "ties")


@dataclass(frozen=True)
class _Ordering:
    """An order in which the errors may be serially correlated."""

    timeline: SeriesLayout
    persistence: float
    source: str

    def series(self, choice: SelectedErrorModel, breaks: Floats) -> Floats:
        line = self.timeline
        residuals = choice.residuals(breaks, to_weight=line.base.groups is not None)
        # A scale from differences, unlike a local mean square, does not follow the errors' swings.
        scaled = line.point_residuals(residuals)
        scaled *= line.scales
        scaled *= np.sqrt(choice.pilot.precision)
        scaled[(scaled <= 1e-4) & (scaled >= -1e-4)] = 0.0
        return line.spread(scaled.clip(-1e4, 1e4, out=scaled))

    def lost_dof(self, choice: SelectedErrorModel, breaks: Floats) -> float:
        return choice.lost_dof(breaks) * max(self.persistence, 0.0)

    def pvalue(self, choice: SelectedErrorModel, breaks: Floats) -> float:
        return serial_pvalue(self.series(choice, breaks), self.lost_dof(choice, breaks))

    def model(self, choice: SelectedErrorModel, breaks: Floats) -> AutoregressiveErrors:
        series = self.series(choice, breaks)
        model = fit_autoregression(series, series != 0, self.lost_dof(choice, breaks))
        return AutoregressiveErrors(self.timeline, model, self.persistence)

    def matters(self, choice: SelectedErrorModel, interval: tuple[float, float]) -> bool:
        """Tell whether the correlation raises the variance of a typical jump.

        It need not in a long series, where a trifling correlation is significant, or where the
        state moves back and forth, as in a table sorted by another column.
        """
        errors = self.model(choice, choice.doubtful_breaks)
        if self.persistence == 1:
            # A cycle has a small long-run variance, and yet a large one in a window of its length.
            short_run = 1 + 2 * errors.model.leading[1]
            effect = max(errors.model.long_run_variance, short_run)
            return bool(effect > 1 + constants.LEAST_DESIGN_EFFECT)
        points = errors.points
        assert points.correlation is not None
        effects = []
        for at in np.linspace(*interval, 5):
            first, last = points.rows_within(at - constants.WIDTH, at + constants.WIDTH)
            weights = default_weights((points.state[first:last] - at) / constants.WIDTH)
            if weights.any():
                variance = points.correlation.covariance(first, weights, np.array([weights.size]))
                effects.append(variance[0, 0] / (weights @ weights))
        return bool(effects and np.median(effects) > 1 + constants.LEAST_DESIGN_EFFECT)


def _orderings(data: StandardisedSample, base: ErrorModel, forced: bool) -> list[_Ordering]:
    """Return time, if the state is slow enough for it to matter, and then the state's own order."""
    state = base.points.state
    by_state = _Ordering(SeriesLayout(base, np.arange(state.size)), 1.0, "state")
    if base.groups is not None:
        return [by_state]
    follows = np.diff(data.layout.clock) == 1
    steps = np.diff(data.in_time_order(state))
    steps = steps if follows.all() else steps[follows]
    slowness = persistence(steps, constants.WIDTH)
    if follows.all() and (steps.min() > 0 or steps.max() < 0):
        return [replace(by_state, source="time")]
    # Among many ties, neighbours in the state mostly share it, and the test of ties has spoken.
    along_state = [by_state] if data.splits.size > 0.8 * state.size else []
    # Rows that are sorted by the state may be sorted by anything else within its ties.
    if (
        2 * slowness < constants.LEAST_DESIGN_EFFECT
        or (follows.all() and steps.min() * steps.max() == 0)
    ) and not forced:
        return along_state
    # A long gap, or the step to another entity, need only outlast the errors' memory.
    longest = max(20, 3 * state.size // (1 + int(np.count_nonzero(~follows))))
    periods = data.periods(longest_gap=min(longest, 200))
    return [_Ordering(SeriesLayout(base, periods), slowness, "time"), *along_state]


def _serial(
    ordering: _Ordering, choice: SelectedErrorModel, interval: tuple[float, float]
) -> SelectedErrorModel:
    """Estimate the autoregression and the pilot in turn.

    While the pilot is sought, the residuals allow for its likeliest break, which would otherwise
    pass for correlation and hide itself. The final estimate allows for clear steps alone, since
    taking the largest swing of the noise out would understate the variance.
    """
    errors = ordering.model(choice, choice.doubtful_breaks)
    for _ in range(2):
        choice = SelectedErrorModel.under(errors, interval, ordering.source)
        before, errors = errors, ordering.model(choice, choice.doubtful_breaks)
        if abs(np.log(errors.model.long_run_variance / before.model.long_run_variance)) < 0.1:
            break
    return replace(choice, errors=ordering.model(choice, choice.clear_breaks))


def _with_serial_correlation(
    data: StandardisedSample,
    interval: tuple[float, float],
    choice: SelectedErrorModel,
    forced: bool,
) -> SelectedErrorModel:
    """Return a serial model if the residuals call for one, or if it is `forced`."""
    level = (
        constants.CORRELATION_LEVEL_FOR_DATES
        if evenly_spaced(choice.errors.points.state)
        else constants.CORRELATION_LEVEL
    )
    orderings = _orderings(data, choice.errors, forced)
    for ordering in orderings:
        found = all(ordering.pvalue(choice, breaks) < level for breaks in choice.break_sets())
        if found and (forced or ordering.matters(choice, interval)):
            return _serial(ordering, choice, interval)
    return _serial(orderings[0], choice, interval) if forced else choice


def choose_errors(
    data: StandardisedSample, interval: tuple[float, float], cov_type: str | None
) -> SelectedErrorModel:
    """Return the model that `cov_type` names or, for None, the one that the data call for."""
    groups = data.clusterings
    if cov_type == "cluster":
        if not groups and not data.tied_rows.size:
            raise ValueError(
                'cov_type="cluster" needs clusters: give the model `groups` or `entity`. Without '
                "them, rows that share a state are clustered, and here no two do."
            )
        return _clustered(data, interval, groups)
    if cov_type is None and groups:
        choice = _clustered(data, interval, groups)
        # Tied rows that one of two clusterings holds together are allowed for already.
        nested = len(groups) == 2 and any(
            GroupIndex(data.tie_labels).within(GroupIndex(each)) for each in groups
        )
        if nested or not _ties_matter(data, choice):
            return choice
        choice = _clustered(data, interval, [], choice.errors)
    else:
        choice = SelectedErrorModel.under(ErrorModel(data), interval)
        if cov_type == "HC":
            return choice
        if _ties_matter(data, choice):
            choice = _clustered(data, interval, [])
    return _with_serial_correlation(data, interval, choice, forced=cov_type == "HAC")
