"""Sampling PyMC models and diagnosing the draws. Only this package knows PyMC 5 from PyMC 6."""
