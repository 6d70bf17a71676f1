"""The summary of a dynamic panel fit, and the notes under it."""

import re
from collections.abc import Iterator

import numpy as np

from sdcp_sm.report.columns import TableColumn, pvalue_cell
from sdcp_sm.report.notation import Notation
from sdcp_sm.report.notes import Note, dropped_rows, time_notes
from sdcp_sm.report.tables import (
    Report,
    Table,
    facts,
    probability,
)
from sdcp_sm.shared.groups import FEW_CLUSTERS
from sdcp_sm.threshold.dynamic.constants import MANY_INSTRUMENTS
from sdcp_sm.threshold.dynamic.exogeneity import ENDOGENOUS, EXOGENOUS, PREDETERMINED
from sdcp_sm.threshold.dynamic.inference.specification_tests import arellano_bond, hansen_j
from sdcp_sm.threshold.dynamic.record import DynamicRecord
from sdcp_sm.threshold.inference.intervals import Interval
from sdcp_sm.threshold.report.tables import coefficient_tables, threshold_tables, thresholds_cell

_KINDS = {ENDOGENOUS: "Endogenous", PREDETERMINED: "Predetermined", EXOGENOUS: "Strictly exogenous"}
_MOST_NAMES = 8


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
    design, sample = record.equations, record.equations.sample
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


def _tests(record: DynamicRecord) -> Table:
    j = hansen_j(record.estimate)
    tests = {f"Hansen's J, chi2({j['df']:.0f})": j}
    tests |= {f"Arellano-Bond AR({m}), z": arellano_bond(record.estimate, m) for m in (1, 2)}
    ratio = Notation.of_ratios([test["statistic"] for test in tests.values()])
    rows = [[name, ratio(t["statistic"]), probability(t["pvalue"])] for name, t in tests.items()]
    return Table("Specification tests", rows, "lrr", ["", "statistic", "p-value"])


def cautions(record: DynamicRecord) -> Iterator[Note]:
    """Say what was left out, or is unsafe. The fit warns of each, and the summary repeats it."""
    equations = record.equations
    if equations.absorbed:
        yield Note(
            f"Dropped, as the entity effects and the other regressors absorb them: "
            f"{_listed(equations.absorbed)}."
        )
    count = len(equations.instruments)
    if count > MANY_INSTRUMENTS * equations.entities.size:
        yield Note(
            f"There are {count} instruments for {equations.entities.size} entities. So many make "
            "the estimates unreliable, and weaken the tests.",
            equations.options.how_to_limit,
        )


def _doubts(record: DynamicRecord, intervals: list[Interval]) -> Iterator[Note]:
    """Say what makes the estimates or their errors unreliable, short of a warning."""
    if record.equations.entities.size < FEW_CLUSTERS:
        yield Note("So few entities make errors and tests unreliable.")
    if intervals and intervals[0].truncated:
        yield Note(
            "The interval ends at the limit of the search, and may reach further: the threshold "
            "is weakly identified, or the search is too narrow.",
            "`trim` and `grid` set that limit.",
        )


def _instruments(record: DynamicRecord) -> Iterator[Note]:
    equations = record.equations
    options = equations.options
    kinds = {
        kind: list(dict.fromkeys(v.name for v in equations.timed if v.first_lag == lag))
        for lag, kind in _KINDS.items()
    }
    own, *others = equations.timed
    state = others[-1].name
    yield Note(
        " ".join(f"{kind}: {_listed(names, state)}." for kind, names in kinds.items() if names)
    )
    for name, lag in {v.name: v.offset for v in others if v.offset and v.name != own.name}.items():
        yield Note(f"Taken for a function of lag {lag} of {record.sample.response_name}: {name}.")
    lags = "every valid lag" if options.lags is None else f"up to {options.lags} of the valid lags"
    layout = "collapsed" if options.collapse else "period by period"
    if options.degree:
        layout += f"; and products with polynomials of degree {options.degree} in the state's rank"
    yield Note(
        f"Instruments: the exogenous regressors; a constant and {lags} of the other variables, "
        f"{layout}."
    )
    lost = len(equations.instruments) - len(record.search.root)
    if lost > 0:
        yield Note(
            f"The moments' covariance is singular, as when a period has few entities. Its "
            f"generalised inverse is the weight, and J has {lost} fewer degrees of freedom."
        )


def _inference(record: DynamicRecord) -> Iterator[Note]:
    correction = "Windmeijer's correction"
    if record.estimate.method == "cue":
        correction = f"Newey and {correction}"
        fact = (
            "The coefficients are continuously updated (cue), against the bias of many instruments."
        )
        if record.estimated:
            fact += " The threshold is that of two-step GMM."
        yield Note(fact)
    if record.estimated:
        correction += ", and allow for the estimation of the threshold"
    yield Note(
        f"Errors are clustered by {record.sample.entity_name}, with {correction}. Ratios follow "
        f"Student's t with {record.df_inference:.0f} degrees of freedom."
    )
    if not record.estimated:
        yield Note("The threshold was given, not estimated.")
        return
    yield Note(
        f"The threshold's interval inverts the GMM distance test, with {record.reps} bootstrap "
        "draws.",
        "GMM finds a threshold in any panel; test_regimes tells whether there is one.",
    )
    count = int(np.isinf(record.search.distances).sum())
    if count:
        yield Note(
            f"{count} thresholds were not tried, as a regime's coefficients are not identified."
        )


def _notes(record: DynamicRecord, intervals: list[Interval]) -> Iterator[Note]:
    """Yield the notes. What may change a conclusion comes first."""
    equations = record.equations
    yield from cautions(record)
    yield from _doubts(record, intervals)
    if equations.shifts:
        yield Note("The const of regime 1 is its shift of level against regime 0.")
    elif not equations.kink:
        yield Note(
            "The effects absorb any shift of level between the regimes, so there is no const."
        )
    yield from _instruments(record)
    yield from _inference(record)
    if np.isnan(arellano_bond(record.estimate, 2)["statistic"]):
        yield Note("The AR(2) test needs five periods in a row.")
    yield from time_notes(equations.sample)
    counts = {
        "for missing values and gaps, after lagging": equations.sample.dropped,
        "for having no neighbour to be differenced with": equations.isolated,
    }
    yield from dropped_rows(counts)


def dynamic_summary(record: DynamicRecord, alpha: float) -> Report:
    """Build the tables and notes."""
    intervals = record.threshold_intervals(alpha)
    tables = [
        _header(record),
        *threshold_tables(record, intervals, alpha),
        *coefficient_tables(record, alpha),
        _tests(record),
    ]
    return Report(tables, _notes(record, intervals))


def dynamic_column(record: DynamicRecord) -> TableColumn:
    """Describe the fit for a table of several."""
    design, estimate = record.equations, record.estimate
    entity = str(design.sample.entity_name)
    tests = {"Hansen J p-value": hansen_j(estimate), "AR(2) p-value": arellano_bond(estimate, 2)}
    return TableColumn(
        response=design.sample.response_name,
        nobs=design.differenced.nobs,
        covariance=record.cov_type,
        clusters={entity: design.entities.size},
        effects=[entity],
        rows={
            "Thresholds": thresholds_cell(record),
            "Shape": "kink" * design.kink,
            "Instruments": str(len(design.instruments)),
            **{name: pvalue_cell(test["pvalue"]) for name, test in tests.items()},
        },
        regimes=record.term_regimes.tolist(),
    )
