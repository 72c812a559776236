"""Direct linear extrapolation."""
