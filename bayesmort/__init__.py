"""Bayesian mortality forecasting on PyMC, ArviZ and xarray."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from bayesmort import classical, converters, evaluation, scenarios, smoking
from bayesmort._version import __version__
from bayesmort.data import datasets
from bayesmort.data.checks import check
from bayesmort.data.reading import read
from bayesmort.data.selection import abridge, combine, select
from bayesmort.errors import (
    BayesmortError,
    BayesmortWarning,
    ConvergenceWarning,
    DataError,
    DataWarning,
    FileError,
    SettingsError,
)
from bayesmort.evaluation.backtesting import backtest
from bayesmort.forecasting.fit import Fit
from bayesmort.forecasting.forecast import Forecast
from bayesmort.forecasting.jump_off import JumpOff
from bayesmort.forecasting.loading import load
from bayesmort.forecasting.mixing import mix
from bayesmort.forecasting.model import Model
from bayesmort.forecasting.recommended import forecast
from bayesmort.forecasting.sensitivity import compare_priors
from bayesmort.forecasting.uncertainty import probability, split_variance, summarise
from bayesmort.lifetables import life_expectancy, life_table
from bayesmort.models.ensemble.model import Ensemble
from bayesmort.models.linear_link.model import LinearLink
from bayesmort.priors import Prior
from bayesmort.smoothing import improvement_rates, smooth

if TYPE_CHECKING:
    from bayesmort.models.cairns_blake_dowd.model import CairnsBlakeDowd
    from bayesmort.models.coherent.bayesian import CointegratedLeeCarter, LiLee
    from bayesmort.models.cohort.model import AgePeriodCohort, RenshawHaberman
    from bayesmort.models.dynamic.model import DynamicImprovement
    from bayesmort.models.lee_carter.bayesian import LeeCarter
    from bayesmort.models.romi.model import ROMI
    from bayesmort.models.topals.bayesian import TOPALS
    from bayesmort.reporting import plots
    from bayesmort.reporting.report import report
    from bayesmort.reporting.results import write_results

# Names whose modules load PyMC or matplotlib, and so are imported on first use
_LAZY = {
    "AgePeriodCohort": "models.cohort.model",
    "CairnsBlakeDowd": "models.cairns_blake_dowd.model",
    "CointegratedLeeCarter": "models.coherent.bayesian",
    "DynamicImprovement": "models.dynamic.model",
    "LeeCarter": "models.lee_carter.bayesian",
    "LiLee": "models.coherent.bayesian",
    "ROMI": "models.romi.model",
    "RenshawHaberman": "models.cohort.model",
    "TOPALS": "models.topals.bayesian",
    "plots": "reporting.plots",
    "report": "reporting.report",
    "write_results": "reporting.results",
}

__all__ = [
    "ROMI",
    "TOPALS",
    "AgePeriodCohort",
    "BayesmortError",
    "BayesmortWarning",
    "CairnsBlakeDowd",
    "CointegratedLeeCarter",
    "ConvergenceWarning",
    "DataError",
    "DataWarning",
    "DynamicImprovement",
    "Ensemble",
    "FileError",
    "Fit",
    "Forecast",
    "JumpOff",
    "LeeCarter",
    "LiLee",
    "LinearLink",
    "Model",
    "Prior",
    "RenshawHaberman",
    "SettingsError",
    "__version__",
    "abridge",
    "backtest",
    "check",
    "classical",
    "combine",
    "compare_priors",
    "converters",
    "datasets",
    "evaluation",
    "forecast",
    "improvement_rates",
    "life_expectancy",
    "life_table",
    "load",
    "mix",
    "plots",
    "probability",
    "read",
    "report",
    "scenarios",
    "select",
    "smoking",
    "smooth",
    "split_variance",
    "summarise",
    "write_results",
]


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module 'bayesmort' has no attribute {name!r}")
    module = import_module(f"bayesmort.{_LAZY[name]}")
    return module if name == "plots" else getattr(module, name)


def __dir__() -> list[str]:
    return list(__all__)
