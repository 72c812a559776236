"""Bayesian mortality forecasting on PyMC, ArviZ and xarray."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from bayesmort import classical, evaluation
from bayesmort._version import __version__
from bayesmort.data import datasets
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
from bayesmort.evaluation import backtest
from bayesmort.forecasting.fit import Fit
from bayesmort.forecasting.forecast import Forecast
from bayesmort.forecasting.jump_off import JumpOff
from bayesmort.forecasting.loading import load
from bayesmort.lifetables import life_expectancy, life_table
from bayesmort.priors import Prior
from bayesmort.smoothing import improvement_rates, smooth

if TYPE_CHECKING:
    from bayesmort.models.cairns_blake_dowd import CairnsBlakeDowd
    from bayesmort.models.coherent import CointegratedLeeCarter, LiLee
    from bayesmort.models.cohort import AgePeriodCohort, RenshawHaberman
    from bayesmort.models.dynamic.model import DynamicImprovement
    from bayesmort.models.lee_carter import LeeCarter
    from bayesmort.models.romi import ROMI

# Names whose modules load PyMC or matplotlib, and so are imported on first use
_LAZY = {
    "AgePeriodCohort": "models.cohort",
    "CairnsBlakeDowd": "models.cairns_blake_dowd",
    "CointegratedLeeCarter": "models.coherent",
    "DynamicImprovement": "models.dynamic.model",
    "LeeCarter": "models.lee_carter",
    "LiLee": "models.coherent",
    "RenshawHaberman": "models.cohort",
    "ROMI": "models.romi",
}

__all__ = [
    "ROMI",
    "AgePeriodCohort",
    "CairnsBlakeDowd",
    "CointegratedLeeCarter",
    "LiLee",
    "RenshawHaberman",
    "BayesmortError",
    "BayesmortWarning",
    "ConvergenceWarning",
    "DataError",
    "DataWarning",
    "DynamicImprovement",
    "FileError",
    "Fit",
    "Forecast",
    "JumpOff",
    "LeeCarter",
    "Prior",
    "SettingsError",
    "__version__",
    "abridge",
    "backtest",
    "classical",
    "evaluation",
    "combine",
    "datasets",
    "improvement_rates",
    "life_expectancy",
    "life_table",
    "load",
    "read",
    "select",
    "smooth",
]


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module 'bayesmort' has no attribute {name!r}")
    return getattr(import_module(f"bayesmort.{_LAZY[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
