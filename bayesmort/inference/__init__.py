"""Sampling PyMC models and diagnosing the draws. Only this package knows PyMC 5 from PyMC 6."""

from bayesmort.inference.folders import lend_cache_folders
from bayesmort.inference.notice import hide_arviz_notice

hide_arviz_notice()
lend_cache_folders()
