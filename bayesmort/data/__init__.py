"""Deaths, exposures and rates: reading, checking and selecting them."""
