"""The P-spline forecast."""
