"""The PyMC models, one a file. Importing any of them loads PyMC."""
