"""Least-squares, SVD and maximum-likelihood methods as published, with simulated intervals."""

from bayesmort.classical.lee_carter import LeeCarter
from bayesmort.classical.pspline import PSpline

__all__ = ["LeeCarter", "PSpline"]
