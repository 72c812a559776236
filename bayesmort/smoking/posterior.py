"""One sex's age-period-cohort model of lung cancer in PyMC, on single years."""

import numpy as np
import pymc as pm
import xarray as xr
from scipy import linalg

from bayesmort.models import terms
from bayesmort.models.likelihoods import Poisson
from bayesmort.priors import Prior
from bayesmort.smoking.age_period_cohort import birth_years, cohort_weights, log_surface, regression


def build(lung: xr.Dataset, pin: int | None, priors: dict[str, Prior]) -> pm.Model:
    """``k`` is a random walk with drift, and ``gamma`` one that is tied down at two cohorts.

    These are the last and `pin`, by default the first. That is the published constraint, so
    ``drift`` has its published meaning: with the peak cohort as `pin`, the decline after it.
    """
    rough = regression(lung, pin=pin).reindex(age=lung["age"].values, method="nearest")
    rough = rough.assign(a=rough["a"] + rough["k"].mean(), k=rough["k"] - rough["k"].mean())
    likelihood, cohorts = Poisson(lung), rough["cohort"].values
    near = likelihood.linearise(log_surface(rough, rough["k"], rough["gamma"]))
    weights = cohort_weights(birth_years(lung["year"], lung["age"]), cohorts)
    guide = terms.Guide(rough["gamma"], xr.dot(near.curvature, weights))
    sums = np.tri(cohorts.size, k=-1)[:, :-1]
    tied = linalg.null_space([1.0 * (cohorts[:-1] >= (pin or cohorts[0]))])

    with pm.Model(coords={str(dim): rough[dim].values for dim in rough.dims}) as model:
        drift, sigma = terms.parameter("drift", priors["drift"]), terms.scale("sigma", priors)
        a = terms.age_level("a", near.guide(rough["a"]))
        k = terms.random_walk("k", near.guide(rough["k"]), drift, sigma)
        spread = terms.scale("cohort_sigma", priors)
        gamma, _ = terms.normal_term("gamma", guide, (sums - sums[-1]) @ tied, spread)
        likelihood.observe(a + k[:, None] + (weights.values * gamma).sum(axis=-1), priors)
    return model
