"""Models' shared interface, and the fits and forecasts that they give."""
