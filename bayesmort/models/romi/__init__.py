"""ROMI: the model of the rates of mortality improvement."""
