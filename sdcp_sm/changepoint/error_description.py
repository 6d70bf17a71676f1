"""The model of the errors that a fit used, in words: for the header, the notes and the warnings."""

from dataclasses import dataclass

from sdcp_sm.data.sample import Sample
from sdcp_sm.jump_test.bandwidth.error_selection import SelectedErrorModel
from sdcp_sm.jump_test.covariance.clustered import ClusteredErrors
from sdcp_sm.jump_test.covariance.serial import AutoregressiveErrors
from sdcp_sm.jump_test.covariance.two_way import TwoWayErrors
from sdcp_sm.report.notes import Note

# With fewer degrees of freedom than this, a long-run variance is little more than a guess.
_FEWEST_DOF = 5
_FOUND = ", from the data"


@dataclass(frozen=True)
class ErrorDescription:
    """Rows for the `header`, the `reason` for the model, and any `doubt` to warn of."""

    cov_type: str
    header: dict[str, str]
    reason: Note | None = None
    doubt: Note | None = None


def _few(errors: ClusteredErrors, unit: str, remedy: str, short: bool) -> Note | None:
    """Say so if the clusters are too few, in all or within a bandwidth."""
    if errors.index.few:
        return Note(
            f"There are only {errors.count} {unit}, too few to estimate their variance well: the "
            "p-value is rough, and a jump is easily missed.",
            remedy,
        )
    if short:
        return Note(
            f"Too few {unit} lie within a bandwidth of any candidate change point, so the "
            "p-value is rough.",
            "Widen `bandwidth` if the mean allows it.",
        )
    return None


def _clustered(
    errors: ClusteredErrors, by_ties: bool, sample: Sample, asked: bool, short: bool
) -> ErrorDescription:
    """Describe clusters that the user gave, or that tied states made."""
    within = (
        f"correlation {errors.intraclass:.2f}"
        if errors.intraclass >= 0.01
        else "a correlation under 0.01"
    )
    if isinstance(errors, TwoWayErrors):
        counts, fewer = (
            "{} and {}".format(*errors.counts),
            min(errors, errors.second, key=lambda e: e.count),
        )
        return ErrorDescription(
            "cluster",
            {"Covariance": "two-way cluster", "Clusters": f"{counts}, by {sample.clustered_by}"},
            Note(f"Errors are clustered in two ways, by {sample.clustered_by}: {counts} clusters."),
            _few(fewer, "clusters", "", short),
        )
    if not by_ties:
        remedy = 'For a few long series, use cov_type="HAC".' if sample.entity is not None else ""
        return ErrorDescription(
            "cluster",
            {"Covariance": "cluster", "Clusters": f"{errors.count}, by {sample.groups_name}"},
            Note(
                f"Errors are clustered by {sample.groups_name}: {errors.count} clusters, with "
                f"{within} within them."
            ),
            _few(errors, "clusters", remedy, short),
        )
    also = "" if sample.groups is None else f" No error is below that by {sample.clustered_by}."
    given = {} if sample.groups is None else {"Also by": f"{sample.clustered_by}"}
    why = "" if asked else "Rows that share a state have correlated errors, as repeated rows do. "
    return ErrorDescription(
        "cluster",
        {
            "Covariance": "cluster" + _FOUND * (not asked),
            "Clusters": f"{errors.count} tied states",
            **given,
        },
        Note(
            f"{why}Errors are clustered by the state: {errors.count} distinct values, with "
            f"{within} within them.{also}"
        ),
        _few(
            errors,
            "distinct states" + ("" if asked else ", at which rows share their errors"),
            "On so few states a jump cannot be told from a rough mean.",
            short,
        ),
    )


def _serial(
    errors: AutoregressiveErrors,
    source: str,
    asked: bool,
    clusters: ErrorDescription | None,
    differenced: bool,
) -> ErrorDescription:
    """Describe an autoregression in time, or along the state."""
    model, order = errors.model, errors.model.coefficients.size
    along = "in time" if source == "time" else "along the state"
    why = "" if asked else f"Neighbours in the state have errors that are correlated {along}. "
    if clusters:
        why = f"{clusters.reason} {why}"
    doubt = clusters.doubt if clusters else None
    remedy = "If the series wanders or trends, test its differences, or add `lags`."
    if differenced:
        remedy = "Add `lags`."
    if errors.model_dof < _FEWEST_DOF:
        doubt = doubt or Note(
            f"The errors are so persistent {along} (first autocorrelation {model.leading[1]:.2f}) "
            "that too few independent stretches are left to tell a jump from a swing: the p-value "
            "is rough.",
            remedy,
        )
    return ErrorDescription(
        "HAC",
        {"Covariance": "HAC" + _FOUND * (not asked), "Errors": f"AR({order}) {along}"},
        Note(
            f"{why}The test allows for an AR({order}) in the errors, with first autocorrelation "
            f"{model.leading[1]:.2f}."
        ),
        doubt,
    )


def describe(
    choice: SelectedErrorModel, sample: Sample, cov_type: str | None, short: bool, differenced: bool
) -> ErrorDescription:
    """Put a choice into words. `short` says that no window had clusters enough."""
    errors = choice.errors
    if isinstance(errors, ClusteredErrors):
        return _clustered(errors, choice.source == "ties", sample, cov_type is not None, short)
    if isinstance(errors, AutoregressiveErrors):
        base = errors.timeline.base
        ties = (
            _clustered(base, True, sample, False, short)
            if isinstance(base, ClusteredErrors)
            else None
        )
        return _serial(errors, choice.source, cov_type is not None, ties, differenced)
    if cov_type is None:
        return ErrorDescription(
            "HC", {"Covariance": "HC" + _FOUND, "Errors": "not shared by neighbours"}
        )
    unused = Note(
        f"The errors are taken as uncorrelated, so {sample.clustered_by} is not used.",
        'That is what cov_type="HC" asks.',
    )
    return ErrorDescription("HC", {"Covariance": "HC"}, None if sample.groups is None else unused)
