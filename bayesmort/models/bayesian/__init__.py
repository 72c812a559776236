"""What the PyMC models are built from. Importing any of its modules loads PyMC."""
