"""Relational models on labelled arrays. Each treats one schedule and many draws alike."""

from bayesmort.converters.topals import apply_ratios, risk_ratios, topals

__all__ = ["apply_ratios", "risk_ratios", "topals"]
