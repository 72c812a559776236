"""The name of each model, as the command line, specifications and saved files use it."""

from importlib import import_module
from typing import Any

from bayesmort.errors import check_choice

RECOMMENDED = "dynamic-improvement"

MODELS = {
    "dynamic-improvement": "models.dynamic.model.DynamicImprovement",
    "romi": "models.romi.model.ROMI",
    "lee-carter": "models.lee_carter.bayesian.LeeCarter",
    "li-lee": "models.coherent.bayesian.LiLee",
    "cointegrated-lee-carter": "models.coherent.bayesian.CointegratedLeeCarter",
    "renshaw-haberman": "models.cohort.model.RenshawHaberman",
    "age-period-cohort": "models.cohort.model.AgePeriodCohort",
    "cairns-blake-dowd": "models.cairns_blake_dowd.model.CairnsBlakeDowd",
    "topals": "models.topals.bayesian.TOPALS",
    "linear-link": "models.linear_link.model.LinearLink",
    "smoking-adjusted": "models.smoking.adjusted.SmokingAdjusted",
    "by-cause": "models.smoking.by_cause.ByCause",
    "ensemble": "models.ensemble.model.Ensemble",
    "classical-lee-carter": "models.lee_carter.classical.LeeCarter",
    "classical-p-spline": "models.pspline.model.PSpline",
    "classical-direct-extrapolation": "models.direct.model.DirectExtrapolation",
    "classical-li-lee": "models.coherent.classical.LiLee",
    "classical-cointegrated-lee-carter": "models.coherent.classical.CointegratedLeeCarter",
    "classical-product-ratio": "models.coherent.product_ratio.ProductRatio",
    "classical-topals": "models.topals.classical.TOPALS",
    "classical-topals-variants": "models.topals.variants.TOPALSVariants",
    "classical-target-improvement": "models.target.model.TargetImprovement",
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
