"""Smoking-attributable mortality, and forecasts that treat causes of death apart."""

from bayesmort.smoking.adjusted import SmokingAdjusted
from bayesmort.smoking.by_cause import ByCause
from bayesmort.smoking.fractions import (
    age_standardised,
    attributable_fraction,
    recombine,
    split_off,
)
from bayesmort.smoking.lung_cancer import LungCancer
from bayesmort.smoking.methods import PetoLopez

__all__ = [
    "ByCause",
    "LungCancer",
    "PetoLopez",
    "SmokingAdjusted",
    "age_standardised",
    "attributable_fraction",
    "recombine",
    "split_off",
]
