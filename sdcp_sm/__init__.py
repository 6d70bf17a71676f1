"""Test whether the dynamics of a series jump when it crosses some level, and find where.

The public interface is what this module, ``diagnostics``, ``simulation`` and ``testing`` list
in ``__all__``. Every other module is internal.
"""

from sdcp_sm import diagnostics, simulation, testing
from sdcp_sm._version import __version__
from sdcp_sm.changepoint.many import fit_many
from sdcp_sm.changepoint.model import ChangePointModel
from sdcp_sm.changepoint.results import ChangePointResults
from sdcp_sm.changepoint.states import search_states
from sdcp_sm.exceptions import DataWarning, PluginError, PluginWarning, SdcpWarning
from sdcp_sm.hookspecs import hookimpl
from sdcp_sm.jump_test.estimator.kernel import Kernel
from sdcp_sm.jump_test.scan.context import BootstrapScheme, ScanContext, VarianceEstimator
from sdcp_sm.parts.registry import list_parts, register, unregister
from sdcp_sm.shared.multipliers import Multipliers
from sdcp_sm.threshold.dynamic.model import DynamicPanelThreshold
from sdcp_sm.threshold.dynamic.results import DynamicPanelThresholdResults
from sdcp_sm.threshold.inference.regime_test import HansenResult
from sdcp_sm.threshold.models.ar_results import ThresholdARResults
from sdcp_sm.threshold.models.autoregression import ThresholdAR
from sdcp_sm.threshold.models.hansen import hansen_test
from sdcp_sm.threshold.models.regression import ThresholdRegression, ThresholdRegressionResults
from sdcp_sm.threshold.models.tsay import TsayResult, tsay_test
from sdcp_sm.threshold.var.model import ThresholdVAR
from sdcp_sm.threshold.var.results import ThresholdVARResults

__all__ = [
    "BootstrapScheme",
    "ChangePointModel",
    "ChangePointResults",
    "DataWarning",
    "DynamicPanelThreshold",
    "DynamicPanelThresholdResults",
    "HansenResult",
    "Kernel",
    "Multipliers",
    "PluginError",
    "PluginWarning",
    "ScanContext",
    "SdcpWarning",
    "ThresholdAR",
    "ThresholdARResults",
    "ThresholdRegression",
    "ThresholdRegressionResults",
    "ThresholdVAR",
    "ThresholdVARResults",
    "TsayResult",
    "VarianceEstimator",
    "__version__",
    "diagnostics",
    "fit_many",
    "hansen_test",
    "hookimpl",
    "list_parts",
    "register",
    "search_states",
    "simulation",
    "testing",
    "tsay_test",
    "unregister",
]
