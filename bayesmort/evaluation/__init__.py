"""Backtests, scores, and the criteria of Stoeldraijer (2019, chapter 4)."""

from bayesmort.evaluation.backtesting import Backtest, backtest
from bayesmort.evaluation.criteria import (
    dispersion,
    goodness_of_fit,
    period_sensitivity,
    reference_sensitivity,
)
from bayesmort.evaluation.scores import diebold_mariano, score

__all__ = [
    "Backtest",
    "backtest",
    "diebold_mariano",
    "dispersion",
    "goodness_of_fit",
    "period_sensitivity",
    "reference_sensitivity",
    "score",
]
