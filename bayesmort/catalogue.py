"""The name of each model, as the command line, specifications and saved files use it."""

from importlib import import_module
from typing import Any

from bayesmort.errors import check_choice

RECOMMENDED = "dynamic-improvement"

MODELS = {
    "dynamic-improvement": "models.dynamic.model.DynamicImprovement",
    "romi": "models.romi.ROMI",
    "lee-carter": "models.lee_carter.LeeCarter",
    "li-lee": "models.coherent.LiLee",
    "cointegrated-lee-carter": "models.coherent.CointegratedLeeCarter",
    "renshaw-haberman": "models.cohort.RenshawHaberman",
    "age-period-cohort": "models.cohort.AgePeriodCohort",
    "cairns-blake-dowd": "models.cairns_blake_dowd.CairnsBlakeDowd",
    "topals": "models.topals.TOPALS",
    "linear-link": "converters.linear_link.LinearLink",
    "smoking-adjusted": "smoking.adjusted.SmokingAdjusted",
    "by-cause": "smoking.by_cause.ByCause",
    "ensemble": "forecasting.ensemble.Ensemble",
    "classical-lee-carter": "classical.lee_carter.LeeCarter",
    "classical-p-spline": "classical.pspline.PSpline",
    "classical-direct-extrapolation": "classical.direct.DirectExtrapolation",
    "classical-li-lee": "classical.coherent.LiLee",
    "classical-cointegrated-lee-carter": "classical.coherent.CointegratedLeeCarter",
    "classical-product-ratio": "classical.product_ratio.ProductRatio",
    "classical-topals": "classical.topals.TOPALS",
    "classical-topals-variants": "classical.topals_variants.TOPALSVariants",
    "classical-target-improvement": "classical.target.TargetImprovement",
}


def resolve(path: str) -> Any:
    """The object at a dotted path below the package, imported only now."""
    module, _, name = f"bayesmort.{path}".rpartition(".")
    return getattr(import_module(module), name)


def model_class(name: object) -> Any:
    check_choice("model", name, MODELS)
    return resolve(MODELS[str(name)])


def model_name(cls: type) -> str:
    """The catalogue's name for `cls`; for a user's own class, its module and name."""
    path = f"{cls.__module__}.{cls.__qualname__}"
    return next((name for name, ours in MODELS.items() if path == f"bayesmort.{ours}"), path)
