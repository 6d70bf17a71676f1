"""The summary of a dynamic panel fit, and the notes under it."""

import re
from collections.abc import Iterator

import numpy as np

from sdcp_sm.report.columns import TableColumn, pvalue_cell
from sdcp_sm.report.escape import Inequality
from sdcp_sm.report.notation import Notation
from sdcp_sm.report.prose import names_in
from sdcp_sm.report.regimes import regime_names
from sdcp_sm.report.tables import (
    Report,
    Table,
    coefficients,
    facts,
    figure,
    probability,
    tails,
)
from sdcp_sm.shared.groups import FEW_CLUSTERS
from sdcp_sm.threshold.design.transitions import COMMON
from sdcp_sm.threshold.dynamic.constants import MANY_INSTRUMENTS
from sdcp_sm.threshold.dynamic.exogeneity import ENDOGENOUS, EXOGENOUS, PREDETERMINED
from sdcp_sm.threshold.dynamic.inference.specification_tests import arellano_bond, hansen_j
from sdcp_sm.threshold.dynamic.record import DynamicRecord

_KINDS = {ENDOGENOUS: "Endogenous", PREDETERMINED: "Predetermined", EXOGENOUS: "Strictly exogenous"}
_MOST_NAMES = 8


def _state_scale(record: DynamicRecord) -> float:
    state = record.design.sample.state
    return float(np.abs(state - np.median(state)).mean())


def state_figure(record: DynamicRecord, value: float) -> str:
    """Format a state to the digits of the state's spread."""
    return figure(value, _state_scale(record))


def _listed(names: list[str], keep: str | None = None) -> str:
    """List the first few terms, with a category's dummies as one. `keep` is never cut."""
    terms = [re.sub(r"\[T\.[^\]]*\]", "", name) for name in names]
    # A level that stands alone is named, as the others may not belong in the list.
    pairs = zip(names, terms, strict=True)
    terms = list(dict.fromkeys(term if terms.count(term) > 1 else name for name, term in pairs))
    shown = [term for j, term in enumerate(terms) if j < _MOST_NAMES or term == keep]
    more = len(terms) - len(shown)
    return ", ".join(shown) + f" and {more} more" * (more > 0)


def _header(record: DynamicRecord) -> Table:
    design, sample = record.design, record.design.sample
    left = {"Response": sample.response_name, "State": sample.state_name}
    left |= {
        "Shape": design.levels.spec.shape,
        "Method": f"difference GMM ({record.estimate.method})",
    }
    right = {
        "Observations": design.differenced.nobs,
        "Entities": design.entities.size,
        "Instruments": len(design.instruments),
        "Thresholds tried": int(np.isfinite(record.search.distances).sum()) * record.estimated,
    }
    return facts("Dynamic Panel Threshold", left, {key: str(n) for key, n in right.items() if n})


def _threshold(record: DynamicRecord, alpha: float) -> Table:
    found, kink = record.threshold_interval(alpha), record.design.kink
    values = record.threshold, *[record.threshold_bse] * kink, found.lower, found.upper
    headers = ["", "estimate", *["std err"] * kink, *tails(alpha)]
    row = ["threshold 1", *map(Notation.of_intervals([values], _state_scale(record)), values)]
    return Table("Thresholds", [row], "l" + "r" * len(values), headers)


def _coefficients(record: DynamicRecord, alpha: float) -> Iterator[Table]:
    design, levels = record.design, record.design.levels
    frame = record.table(alpha).set_axis(np.array(levels.names)[design.reported])
    regimes = levels.transition(np.array([record.threshold])).regimes(design.differenced.state)
    cut, titles = state_figure(record, record.threshold), {}
    for j, name in enumerate(regime_names(design.sample.state_name, [cut], closed_above=True)):
        assert isinstance(name, Inequality)
        state, sign, value = name.pieces
        count = f"{value} ({(regimes == j).sum()} observations)"
        titles[j] = Inequality.of(f"Regime {j}: {state}", sign, count)
    for j, title in (titles | {COMMON: "Common to all regimes"}).items():
        if len(part := frame[levels.terms.regimes[design.reported] == j]):
            yield coefficients(title, part, alpha, "t", frame)


def _tests(record: DynamicRecord) -> Table:
    j = hansen_j(record.estimate)
    tests = {f"Hansen's J, chi2({j['df']:.0f})": j}
    tests |= {f"Arellano-Bond AR({m}), z": arellano_bond(record.estimate, m) for m in (1, 2)}
    ratio = Notation.of_ratios([test["statistic"] for test in tests.values()])
    rows = [[name, ratio(t["statistic"]), probability(t["pvalue"])] for name, t in tests.items()]
    return Table("Specification tests", rows, "lrr", ["", "statistic", "p-value"])


def cautions(record: DynamicRecord) -> Iterator[str]:
    """Say what was left out, or is unsafe. The fit warns of each, and the summary repeats it."""
    design = record.design
    if design.absorbed:
        yield (
            f"Dropped, as the entity effects and the other regressors absorb them: "
            f"{_listed(design.absorbed)}."
        )
    if (count := len(design.instruments)) > MANY_INSTRUMENTS * design.entities.size:
        yield (
            f"There are {count} instruments for {design.entities.size} entities. So many make the "
            "estimates unreliable, and weaken the tests. "
            f"{design.options.how_to_limit}"
        )


def _instruments(record: DynamicRecord) -> Iterator[str]:
    design, options = record.design, record.design.options
    kinds = {
        kind: list(dict.fromkeys(v.name for v in design.timed if v.first_lag == lag))
        for lag, kind in _KINDS.items()
    }
    own, *others = design.timed
    state = others[-1].name
    yield " ".join(f"{kind}: {_listed(names, state)}." for kind, names in kinds.items() if names)
    for name, lag in {v.name: v.offset for v in others if v.offset and v.name != own.name}.items():
        yield f"Taken for a function of lag {lag} of {design.sample.response_name}: {name}."
    lags = "every valid lag" if options.lags is None else f"up to {options.lags} of the valid lags"
    products = f"; and products with polynomials of degree {options.degree} in the state's rank"
    layout = "collapsed" if options.collapse else "period by period"
    yield (
        f"Instruments: the exogenous regressors; a constant and {lags} of the other variables, "
        f"{layout}{products * (options.degree > 0)}."
    )
    if (lost := len(design.instruments) - len(record.search.root)) > 0:
        yield (
            f"The moments' covariance is singular, as when a period has few entities. Its "
            f"generalised inverse is the weight, and J has {lost} fewer degrees of freedom."
        )


def _inference(record: DynamicRecord, alpha: float) -> Iterator[str]:
    design, few = record.design, record.design.entities.size < FEW_CLUSTERS
    updated = record.estimate.method == "cue"
    if updated:
        yield (
            "The coefficients are continuously updated (cue), against the bias of many "
            f"instruments.{' The threshold is that of two-step GMM.' * record.estimated}"
        )
    yield (
        f"Errors are clustered by {design.sample.entity_name}, with "
        f"{'Newey and ' * updated}Windmeijer's correction"
        f"{', and allow for the estimation of the threshold' * record.estimated}. Ratios follow "
        f"Student's t with {record.df_inference:.0f} degrees of freedom."
        f"{' So few entities make errors and tests unreliable.' * few}"
    )
    if not record.estimated:
        yield "The threshold was given, not estimated."
        return
    yield (
        f"The threshold's interval inverts the GMM distance test, with {record.reps} bootstrap "
        "draws. GMM finds a threshold in any panel; test_regimes tells whether there is one."
    )
    if record.threshold_interval(alpha).truncated:
        yield (
            "The interval ends at the limit of the search, and may reach further: the threshold "
            "is weakly identified, or `trim` or `grid` is too narrow."
        )
    if count := int(np.isinf(record.search.distances).sum()):
        yield f"{count} thresholds were not tried, as a regime's coefficients are not identified."


def _notes(record: DynamicRecord, alpha: float) -> Iterator[str]:
    design, sample = record.design, record.design.sample
    if design.shifts:
        yield "The const of regime 1 is its shift of level against regime 0."
    elif not design.kink:
        yield "The effects absorb any shift of level between the regimes, so there is no const."
    yield from _instruments(record)
    yield from _inference(record, alpha)
    if np.isnan(arellano_bond(record.estimate, 2)["statistic"]):
        yield "The AR(2) test needs five periods in a row."
    yield from cautions(record)
    yield from filter(None, [sample.time_note])
    counts = {
        "for missing values and gaps, after lagging": sample.dropped,
        "for having no neighbour to be differenced with": design.isolated,
    }
    yield from (f"Rows dropped {why}: {count}." for why, count in counts.items() if count)


def dynamic_summary(record: DynamicRecord, alpha: float) -> Report:
    """Build the tables and notes."""
    tables = [_header(record), *([_threshold(record, alpha)] if record.estimated else [])]
    tables += [*_coefficients(record, alpha), _tests(record)]
    design = record.design
    names = [*names_in(design.sample), *design.absorbed, *(each.name for each in design.timed)]
    return Report(tables, list(_notes(record, alpha)), names)


def dynamic_column(record: DynamicRecord) -> TableColumn:
    """Describe the fit for a table of several."""
    design, estimate = record.design, record.estimate
    entity = str(design.sample.entity_name)
    tests = {"Hansen J p-value": hansen_j(estimate), "AR(2) p-value": arellano_bond(estimate, 2)}
    return TableColumn(
        response=design.sample.response_name,
        nobs=design.differenced.nobs,
        covariance="newey-windmeijer" if estimate.method == "cue" else "windmeijer",
        clusters={entity: design.entities.size},
        effects=[entity],
        rows={
            "Thresholds": state_figure(record, record.threshold)
            + " (given)" * (not record.estimated),
            "Shape": "kink" * design.kink,
            "Instruments": str(len(design.instruments)),
            **{name: pvalue_cell(test["pvalue"]) for name, test in tests.items()},
        },
        regimes=design.levels.terms.regimes[design.reported].tolist(),
    )
