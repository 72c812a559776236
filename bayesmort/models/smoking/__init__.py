"""Smoking-attributable mortality, and forecasts by cause of death."""
