"""Hansen's (1996) sup-F and sup-LM tests of linearity against a threshold."""

from dataclasses import replace
from typing import Any

import numpy as np

from sdcp_sm.data.options import MAX_ORDER, RandomState, integer, number
from sdcp_sm.data.sample import Sample, read_variables
from sdcp_sm.report.progress import progress_bar
from sdcp_sm.shared.multipliers import Multipliers
from sdcp_sm.threshold.cautions import warn_of
from sdcp_sm.threshold.checks import looks_ahead
from sdcp_sm.threshold.design.design import Design, Specification
from sdcp_sm.threshold.design.projection import Projection
from sdcp_sm.threshold.design.state_rule import StateSource
from sdcp_sm.threshold.estimation import dynamic_programming
from sdcp_sm.threshold.estimation.scan import ThresholdScan
from sdcp_sm.threshold.estimation.search import first_minimum
from sdcp_sm.threshold.inference.bootstrap import BootstrapOptions, f_statistic, sup_test
from sdcp_sm.threshold.inference.error_model import Independent, clustered
from sdcp_sm.threshold.inference.persistence import warn_if_persistent
from sdcp_sm.threshold.inference.regime_test import HansenResult
from sdcp_sm.threshold.models.autoregression import lagged_problem


def autoregression(endog: Any, order: int, delay: int, **inputs: Any) -> Sample:
    """Return a series with its lags and `exog` as controls, and a lag of the state."""
    variables = read_variables(endog, lagged=False, **inputs)
    order = integer("order", order, int(variables.state is None), MAX_ORDER)
    problem = lagged_problem(variables, Specification(orders=(order,)), delay)
    warn_of(looks_ahead(problem.rule))
    least = 2 * (order + len(variables.exog)) + 10
    return problem.variables.sample(problem.delay or 0, range(1, order + 1), least=least)


def against_threshold(
    sample: Sample, spec: Specification, draws: BootstrapOptions, progress: bool | None = None
) -> HansenResult:
    """Test the linear regression on a sample's controls against one where they all switch."""
    spec.require_size(sample.nobs, len(sample.control_names))
    design = Design.of(sample, spec)
    data, where = design.data, design.candidates
    basis, (residuals,) = np.split(data.orthonormal, [data.width])
    with progress_bar(progress) as report:
        ssr = dynamic_programming.profile(
            design, [0, data.nobs // 2, data.nobs], 0, where.cuts, report
        )
        where, ssr = where[np.isfinite(ssr)], ssr[np.isfinite(ssr)]
        if not where.size:
            raise design.infeasible_error()
        best = first_minimum(ssr, data.linear_ssr)
        f = f_statistic(data.nobs, data.linear_ssr, float(ssr[best]))
        base = Projection(basis, np.eye(data.width), np.ones(data.width, dtype=bool), None)
        errors = Independent(data.nobs, normal=draws.statistic == "F")
        scan = ThresholdScan(base, residuals, basis, where.cuts)
        dependence = errors if sample.groups is None else clustered(sample, data.order)
        value, p, largest = sup_test(scan, dependence, draws, f, report)
    threshold = where.values[best if largest is None else largest]
    return HansenResult(value, p, float(threshold), data.nobs, draws.reps, draws.name)


def hansen_test(
    endog: Any,
    order: int = 1,
    delay: int = 1,
    *,
    trim: float = 0.15,
    reps: int = 2000,
    rng: RandomState = None,
    missing: str = "raise",
    progress: bool | None = None,
    state: Any = None,
    exog: Any = None,
    statistic: str = "F",
    groups: Any = None,
    entity: Any = None,
    time: Any = None,
    bootstrap: str | Multipliers | None = None,
) -> HansenResult:
    r"""Test a linear autoregression against one with two regimes, by Hansen's sup-F or sup-LM.

    Parameters
    ----------
    endog : array_like
        The series.
    order : int, default 1
        The order of the autoregression. It may be 0 with an outside `state`.
    delay : int, default 1
        The lag of the state that sets the regime. It may be 0 for an outside `state`.
    trim : float, default 0.15
        The least share of the rows in each regime.
    reps : int, default 2000
        Bootstrap draws, at most a million.
    rng : int or Generator, optional
        The source of randomness.
    missing : {"raise", "drop"}
        Incomplete rows are dropped after lagging.
    progress : bool, optional
        Show a progress bar. By default one appears after two seconds.
    state : array_like, optional
        An outside threshold variable. The default is `endog` itself.
    exog : array_like, optional
        Further regressors that switch, without a constant.
    statistic : {"F", "LM"}
        Both keep their size under heteroskedasticity. Where it is strong, "LM" has more power.
    groups, entity : array_like, optional
        Clusters of errors, and the entities of a panel, as in :class:`ThresholdAR`.
    time : array_like, optional
        A date or period number for each row. It overrides any guess from the index, and no lag
        bridges a period that is absent.
    bootstrap : str or Multipliers, optional
        The law of the multipliers, or its registered name, such as "mammen" or "webb". They take
        the place of the test's own, under any covariance and at any size of sample.

    Returns
    -------
    HansenResult
        The statistic, its p-value and the threshold at which it is largest.

    Notes
    -----
    Let :math:`S_0` and :math:`S(c)` be the sums of squares of the linear fit and of the fit with
    threshold :math:`c`; :math:`e` the linear fit's residuals; and :math:`a_t(c)` the regressors
    times :math:`1(s_t \le c)`, net of the regressors. Then

    .. math::

        F = \max_c n \frac{S_0 - S(c)}{S(c)}, \qquad
        LM = \max_c \Big(\sum a_t e_t\Big)' \Big(\sum a_t a_t' e_t^2\Big)^{-1}
        \Big(\sum a_t e_t\Big).

    The bootstrap keeps the regressors, and multiplies :math:`e` by standard normals for "F" and by
    random signs for "LM" or for clusters, or Webb's weights for under 30 clusters. Beyond 20,000
    rows it draws at 1,000 thresholds: "F" has a continuity correction for the peaks between them,
    and "LM" is itself taken over those alone.

    If the series and an outside state are both near a unit root, the test rejects too often, and
    warns. The ``test_regimes`` of :class:`ThresholdVAR` corrects for that.

    References
    ----------
    Hansen, B. E. (1996). Inference when a nuisance parameter is not identified under the null
    hypothesis. *Econometrica* 64, 413-430.

    Examples
    --------
    >>> sunspots = sm.datasets.sunspots.load_pandas().data["SUNACTIVITY"]
    >>> test = hansen_test(sunspots, order=2, delay=2, reps=999, rng=0)
    >>> round(test.statistic, 2), test.pvalue, test.threshold
    (93.84, 0.001, 40.4)
    """
    spec = Specification(trim=number("trim", trim, 0, 0.5))
    draws = BootstrapOptions.read(statistic, reps, rng, bootstrap)
    labels = {"groups": groups, "entity": entity, "time": time}
    variables = read_variables(endog, state, exog, missing=missing, lagged=False, **labels)
    sample = autoregression(variables, order, delay, missing=missing)
    result = against_threshold(sample, replace(spec, orders=(int(order),)), draws, progress)
    warn_if_persistent(StateSource(variables, [variables.endog], 0), order)
    return result
