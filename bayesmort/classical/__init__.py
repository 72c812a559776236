"""Least-squares, SVD and maximum-likelihood methods as published, with simulated intervals."""

from bayesmort.classical.coherent import CointegratedLeeCarter, LiLee
from bayesmort.classical.direct import DirectExtrapolation
from bayesmort.classical.lee_carter import LeeCarter
from bayesmort.classical.product_ratio import ProductRatio
from bayesmort.classical.pspline import PSpline
from bayesmort.classical.target import TargetImprovement
from bayesmort.classical.topals import TOPALS
from bayesmort.classical.topals_variants import TOPALSVariants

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
