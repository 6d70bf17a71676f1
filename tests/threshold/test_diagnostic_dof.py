"""The degrees of freedom of Ljung and Box's test."""

import numpy as np
import pandas as pd

from sdcp_sm import ThresholdAR


def test_common_regressors_cost_no_degree_of_freedom():
    y = pd.Series(np.random.default_rng(0).standard_normal(200))
    quarters = pd.get_dummies(y.index % 4, drop_first=True, prefix="q").astype(float)
    fits = [ThresholdAR(y, 2, common=common).fit() for common in (None, quarters)]
    plain, seasonal = (fit.test_serial_correlation(7)["DF"].tolist() for fit in fits)
    assert seasonal == plain
