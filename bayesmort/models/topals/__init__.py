"""TOPALS: its converters, and its classical and Bayesian projections."""
