"""Spline bases, P-splines and improvement rates."""

from bayesmort.smoothing.surfaces import improvement_rates, smooth

__all__ = ["improvement_rates", "smooth"]
