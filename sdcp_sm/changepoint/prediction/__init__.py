"""Predictions of a change-point fit at new states, with pointwise confidence intervals."""

from sdcp_sm.changepoint.prediction.intervals import Prediction, predicted, prediction

__all__ = ["Prediction", "predicted", "prediction"]
