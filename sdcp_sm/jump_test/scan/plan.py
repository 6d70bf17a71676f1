"""What a fit is asked to do, checked and in standardised units."""

from dataclasses import dataclass, field

from sdcp_sm.jump_test.bandwidth.cross_validation import Ranges
from sdcp_sm.jump_test.estimator.weights import Estimator
from sdcp_sm.jump_test.scan.context import BootstrapScheme, VarianceEstimator
from sdcp_sm.jump_test.targets import Mean
from sdcp_sm.numerics.arrays import Floats


@dataclass(frozen=True, kw_only=True)
class Plan:
    """The settings of one fit. A `bandwidth` in words names a selector."""

    estimator: Estimator
    variance: VarianceEstimator
    bootstrap: BootstrapScheme
    alpha: float
    interval: tuple[float, float]
    bandwidth: float | str
    reps: int
    max_change_points: int
    grid: Floats | int | None = None
    variance_bandwidth: float | None = None
    ranges: Ranges = field(default_factory=Ranges)
    cov_type: str | None = None
    target: Mean = field(default_factory=Mean)
    curvature: float | None = None
    #: What a selected bandwidth is multiplied by, to show how much it matters.
    stretch: float = 1.0

    @property
    def multiscale(self) -> bool:
        """Whether short windows join the kernel scan, as they do at the default bandwidth."""
        return self.bandwidth == "pilot" and self.estimator.degree == 1
