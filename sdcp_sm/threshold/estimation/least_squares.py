"""Concentrated least squares: the transition first, then the coefficients."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from sdcp_sm.numerics.arrays import Bools, Floats, Ints, Progress, r_factor, silent
from sdcp_sm.shared.likelihood_ratio import hansen_quantile
from sdcp_sm.threshold.design.constants import COLLINEAR, MIN_TRANSITION_ROWS, MIN_TRANSITION_SHARE
from sdcp_sm.threshold.design.design import Design
from sdcp_sm.threshold.design.sorted_regression import generalised_ssr
from sdcp_sm.threshold.design.transitions import COMMON, Transition
from sdcp_sm.threshold.estimation.logistic import best_logistic
from sdcp_sm.threshold.estimation.search import SearchResult, best_thresholds

# A transition is under way where its weight is from 0.1 to 0.9: within log(9) / speed.
_UNDER_WAY = np.log(9)
_INDISTINCT = hansen_quantile(0.05)


@dataclass(frozen=True)
class Estimate:
    """A least-squares fit. `scaled_params` and `residuals` refer to the design's arranged rows.

    A coefficient that the data do not determine is `omitted`, and zero. `jump` is the fit of a
    jump from which that of a logistic started. In a system, `scaled_params` and `residuals` have a
    row for each equation, and the coefficients in the data's units are those of its `equations`.
    """

    design: Design
    search: SearchResult
    scaled_params: Floats
    omitted: Bools
    residuals: Floats
    jump: "Estimate | None" = None

    @property
    def transition(self) -> Transition:
        """The thresholds, and the speeds of a logistic."""
        return self.search.transition

    @cached_property
    def regime_bounds(self) -> list[int]:
        """The positions that bound the regimes."""
        return self.design.regime_bounds(self.transition.thresholds)

    @cached_property
    def scaled_ssr(self) -> float:
        """The sum of squares of `residuals`, or in a system their `generalised_ssr`."""
        if self.residuals.ndim > 1:
            return float(generalised_ssr(np.diag(r_factor(self.residuals.T))))
        return float(self.residuals @ self.residuals)

    @cached_property
    def equations(self) -> list["Estimate"]:
        """The fit of each equation of a system."""
        pairs = enumerate(zip(self.scaled_params, self.residuals, strict=True))
        return [
            replace(self, design=self.design.equation(i), scaled_params=params, residuals=e)
            for i, (params, e) in pairs
        ]

    @property
    def ssr(self) -> float:
        """The sum of squared residuals, in the data's units, and over all equations."""
        if self.residuals.ndim > 1:
            return float((self.residuals**2).sum(axis=1) @ self.design.data.response_scales**2)
        return self.scaled_ssr * self.design.data.response_units.scale**2

    @property
    def exact(self) -> bool:
        """Whether the residuals are rounding error alone."""
        return self._exact_on(slice(None))

    @cached_property
    def exact_regimes(self) -> Bools:
        """The same for each regime."""
        return np.array([self._exact_on(slice(*ends)) for ends in pairwise(self.regime_bounds)])

    def _exact_on(self, rows: slice) -> bool:
        data, e, y = self.design.data, self.residuals[rows], self.design.data.response[rows]
        rounding = 4 * np.finfo(float).eps * data.response_units.center / data.response_units.scale
        return bool(e @ e <= COLLINEAR * (y @ y) + e.size * rounding**2)

    @cached_property
    def to_units(self) -> Floats:
        """The linear part of the map from `scaled_params` to the data's units."""
        data, terms = self.design.data, self.design.terms
        factors = data.response_units.scale / data.scales[terms.columns]
        shares = (terms.regimes[:, None] == terms.regimes) | (terms.regimes == COMMON)
        shifts = self._constants[:, None] * shares * (data.centers[terms.columns] * factors)
        return np.diag(factors) - shifts

    @property
    def _constants(self) -> Bools:
        terms, kink = self.design.terms, self.design.spec.shape == "kink"
        own = self.design.effects is None  # Otherwise the effects take up the variables' centres.
        return (terms.columns == 0) & ((terms.regimes == COMMON) == kink) & own

    @cached_property
    def coefficients(self) -> Floats:
        """The coefficients in the data's units."""
        return (
            self.to_units @ self.scaled_params
            + self._constants * self.design.data.response_units.center
        )

    @cached_property
    def rows_in_transition(self) -> Ints:
        """For each logistic transition, the rows at which its weight is from 0.1 to 0.9."""
        at, reach = self.transition.thresholds, _UNDER_WAY / self.transition.speeds
        return np.diff(np.searchsorted(self.design.data.state, [at - reach, at + reach]), axis=0)[0]

    @cached_property
    def abrupt(self) -> Bools:
        """Which logistic transitions are in effect a jump.

        That is so with under five rows in transition, or under a twentieth of the rows if a jump
        fits about as well.
        """
        if self.jump is None:
            return np.zeros(self.transition.thresholds.size, dtype=bool)
        n, rows = self.design.data.nobs, self.rows_in_transition
        alike = self.jump.scaled_ssr <= self.scaled_ssr * (1 + _INDISTINCT / n)
        return (rows < MIN_TRANSITION_ROWS) | (alike & (rows < MIN_TRANSITION_SHARE * n))

    @property
    def smooth(self) -> Bools:
        """Which of the transition's `parameters` are estimated at the rate of the coefficients."""
        regular, estimated = ~self.abrupt, self.design.spec.thresholds is None
        return np.append(regular & estimated, regular)[: self.transition.parameters.size]

    @property
    def n_parameters(self) -> int:
        """The coefficients, fixed effects, estimated thresholds and speeds."""
        others = self.design.n_effects + self.design.spec.estimated + self.transition.speeds.size
        return int((~self.omitted).sum()) * len(self.design.data.responses) + others

    @property
    def llf(self) -> float:
        """The Gaussian log-likelihood, ``-n (log(2 pi S / n) + 1) / 2 + sum(log w) / 2``.

        A system of ``m`` equations has ``m`` times that, with ``S = det(E' E) ** (1 / m)``.
        """
        data, n = self.design.data, self.design.data.nobs
        jacobian = np.log(data.root_weights).sum() - n * np.log(data.response_scales).mean()
        with np.errstate(divide="ignore"):
            each = -n / 2 * (np.log(2 * np.pi * self.scaled_ssr / n) + 1) + jacobian
        return float(len(data.responses) * each)

    @property
    def criteria(self) -> dict[str, float]:
        """AIC, BIC and HQIC. They count the variance too, or a system's covariance matrix."""
        log_n, m = np.log(self.design.data.nobs), len(self.design.data.responses)
        penalties = {"aic": 2, "bic": log_n, "hqic": 2 * np.log(log_n)}
        count = self.n_parameters + m * (m + 1) // 2
        return {name: float(-2 * self.llf + each * count) for name, each in penalties.items()}


def regressions(design: Design, transition: Transition) -> Iterator[tuple[slice, Bools, Floats]]:
    """Yield the rows, terms and design matrix of each regime, or of the model as one."""
    terms = design.terms
    if not design.spec.by_regime:
        yield slice(None), np.ones(terms.size, dtype=bool), design.matrix(transition)
        return
    for j, bounds in enumerate(pairwise(design.regime_bounds(transition.thresholds))):
        yield slice(*bounds), terms.regimes == j, design.data.rows[terms.of(j), slice(*bounds)]


def _too_few(design: Design, regime: int, rows: int) -> ValueError:
    return ValueError(
        f"Regime {regime} has {rows} rows, which do not determine its "
        f"{design.terms.of(regime).size} coefficients and their errors. Move the `thresholds`, or "
        "lower `order`."
    )


def _solve(design: Design, found: SearchResult, jump: Estimate | None = None) -> Estimate:
    """Fit the coefficients at a given transition."""
    terms = design.terms
    counts = np.diff(design.regime_bounds(found.transition.thresholds)).tolist()
    for j, count in enumerate(counts):
        if count <= terms.of(j).size:
            raise _too_few(design, j, count)
    residuals, omitted = np.empty(design.response.shape), np.empty(terms.size, dtype=bool)
    standard = np.empty((*residuals.shape[:-1], terms.size))
    for rows, which, matrix in regressions(design, found.transition):
        base, y = design.project(matrix), design.response[..., rows]
        standard[..., which], omitted[which] = base.coefficients(y).T, ~base.kept
        residuals[..., rows] = base.residuals(y)
    return Estimate(design, found, standard, omitted, residuals, jump)


def estimate_at(design: Design, thresholds: Floats) -> Estimate:
    """Fit the coefficients of a jump at given thresholds."""
    return _solve(design, SearchResult(design.transition(thresholds)))


def _require_rank(design: Design) -> None:
    """Refuse a model that is not identified even with one regime."""
    data, spec = design.data, design.spec
    count = design.terms.size + design.n_effects + spec.estimated
    if data.nobs <= count + 2 * (spec.shape == "logistic") * (spec.n_regimes - 1):
        raise ValueError(
            f"`endog` is too short: {data.nobs} rows are left for {count} coefficients, "
            "thresholds and fixed effects."
        )
    if spec.by_regime and spec.equal_orders and spec.estimated:
        return  # The search makes the same check.
    first = int(spec.fixed_effects)
    redundant = np.append([False] * first, ~design.project(data.rows[first:]).kept).astype(bool)
    redundant[: data.width] &= design.effects is None  # The design has dealt with those.
    redundant[data.width :] &= spec.estimated > 0 or spec.shape == "logistic"
    data.require_rank(redundant)


def _require_variation(design: Design) -> None:
    """Refuse a switching regressor that no threshold lets vary on both of its sides."""
    data, cuts = design.data, design.candidates.cuts
    for column in design.switching[design.switching > max(design.spec.orders)]:
        values = np.round(data.rows[column] / data.root_weights, 12)
        first, last = (0, 0) if design.spec.fixed_effects else values[[0, -1]]
        since, until = (values != first).argmax(), data.nobs - (values != last)[::-1].argmax()
        if cuts.size and np.ptp(values) > 0 and not ((cuts > since) & (cuts < until)).any():
            raise ValueError(
                f"The regressor {data.names[column]!r} varies on only one side of any threshold, "
                "so it cannot have a coefficient in each regime. Pass it in `common`."
            )


def estimate(design: Design, report: Progress = silent) -> Estimate:
    """Fit a model."""
    spec = design.spec
    _require_rank(design)
    if spec.estimated:
        _require_variation(design)
    if spec.shape == "logistic" and spec.n_regimes > 1:
        jumps = design.changed(shape="jump")
        jump = _solve(jumps, _find(jumps, report))
        transition = best_logistic(design, jump.transition.thresholds, report)
        return _solve(design, SearchResult(transition), jump)
    return _solve(design, _find(design, report))


def _find(design: Design, report: Progress) -> SearchResult:
    spec = design.spec
    if spec.estimated:
        return best_thresholds(design, report)
    known = np.empty(0) if spec.thresholds is None else spec.thresholds
    return SearchResult(design.transition(known))
