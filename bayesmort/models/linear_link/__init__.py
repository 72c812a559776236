"""The linear link from life expectancy to death rates."""
