"""The test's verdict, from the kernel scan, the short windows and their joint null distribution."""

from dataclasses import dataclass

import numpy as np

from sdcp_sm.jump_test.scan.estimates import ScanEstimates
from sdcp_sm.jump_test.scan.joint_null import JointNull
from sdcp_sm.shared.null_distribution import pvalue


@dataclass(frozen=True, kw_only=True)
class Decision:
    """The p-value, and the one ratio that stands for it.

    `scan` holds the stronger of the two estimates at each grid point. `statistic` is the largest
    ratio among those that pass their own critical values or, if none does, among all. `row` is its
    position in the scan, and `critical_value` its own. So the statistic exceeds the critical value
    exactly when the p-value is at most the level.

    `kernel_pvalue` and `short_pvalue` are already divided by their shares of the level. The second
    is 1 if there is no plain jump.
    """

    scan: ScanEstimates
    null: JointNull
    row: int
    statistic: float
    critical_value: float
    kernel_pvalue: float
    short_pvalue: float

    @property
    def pvalue(self) -> float:
        """The weighted Bonferroni p-value."""
        return min(self.kernel_pvalue, self.short_pvalue)

    @property
    def peak(self) -> float:
        """The grid point of the statistic."""
        return float(self.scan.grid[self.row])


def decide(kernel: ScanEstimates, short: ScanEstimates, null: JointNull, alpha: float) -> Decision:
    """Join the kernel scan with those short windows' estimates that lie on its grid."""
    tested = np.isin(short.grid, kernel.grid)
    short_pvalues = null.pvalues(short.ratios[tested], short.placebo_dof[tested])
    scan = kernel.or_stronger(short, null, alpha)
    critical_values = null.critical_values(scan.placebo_dof, alpha)
    passing = scan.ratios > critical_values
    eligible = passing if passing.any() else scan.testable
    row = int(np.where(eligible, scan.ratios, -1.0).argmax())
    return Decision(
        scan=scan,
        null=null,
        row=row,
        statistic=float(scan.ratios[row]),
        critical_value=float(critical_values[row]),
        kernel_pvalue=pvalue(null.kernel, kernel.sup),
        short_pvalue=float(short_pvalues.min(initial=1.0)),
    )
