"""Least-squares, SVD and maximum-likelihood methods as published, with simulated intervals."""

from bayesmort.models.coherent.classical import CointegratedLeeCarter, LiLee
from bayesmort.models.coherent.product_ratio import ProductRatio
from bayesmort.models.direct.model import DirectExtrapolation
from bayesmort.models.lee_carter.classical import LeeCarter
from bayesmort.models.pspline.model import PSpline
from bayesmort.models.target.model import TargetImprovement
from bayesmort.models.topals.classical import TOPALS
from bayesmort.models.topals.variants import TOPALSVariants

__all__ = [
    "TOPALS",
    "CointegratedLeeCarter",
    "DirectExtrapolation",
    "LeeCarter",
    "LiLee",
    "PSpline",
    "ProductRatio",
    "TOPALSVariants",
    "TargetImprovement",
]
