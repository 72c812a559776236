"""Hiding the notice about its next version that ArviZ 0.23 gives once a day, on import."""

import warnings


def hide_arviz_notice() -> None:
    """For the whole process, since any model's module may be the first to import PyMC and ArviZ."""
    warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing", FutureWarning, r"arviz\Z")
