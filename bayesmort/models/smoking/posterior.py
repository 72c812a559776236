"""One sex's age-period-cohort model of lung cancer in PyMC, on single years."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from scipy import linalg

from bayesmort.inference.reparameterise import Standardised, standardise
from bayesmort.models.bayesian import terms
from bayesmort.models.bayesian.likelihoods import Poisson
from bayesmort.models.smoking.age_period_cohort import (
    birth_years,
    cohort_weights,
    log_surface,
    regression,
)
from bayesmort.priors import Prior


def build(lung: xr.Dataset, pin: int | None, priors: dict[str, Prior]) -> pm.Model:
    """``k`` is a random walk with drift, and ``gamma`` one that is tied to zero at two cohorts.

    These are the last and `pin`, by default the first. That is the published constraint, so
    ``drift`` has its published meaning: with the peak cohort as `pin`, the decline after it.

    The data fix each age's ``level`` and the overall ``trend`` far better than how these divide
    between cohorts and the other terms. So they are sampled, and ``a``, ``k`` and ``drift`` follow.
    """
    rough = regression(lung, pin=pin).reindex(age=lung["age"].values, method="nearest")
    likelihood, cohorts = Poisson(lung), rough["cohort"].values
    eta = log_surface(rough, rough["k"], rough["gamma"])
    near, (years, ages) = likelihood.linearise(eta), eta.shape
    time = np.arange(years) - (years - 1) / 2

    sums = np.tri(cohorts.size, k=-1)[:, :-1]
    bridge = (sums - sums[-1]) @ linalg.null_space([1.0 * (cohorts[:-1] >= (pin or cohorts[0]))])
    cells = cohort_weights(birth_years(lung["year"], lung["age"]), cohorts).values
    cells = cells.reshape(-1, cohorts.size)
    # What cohort effects add to each age's level and to the trend, and what they leave in the cells
    weight = near.curvature.values.reshape(-1, 1)
    lines = np.column_stack([np.tile(np.eye(ages), (years, 1)), time.repeat(ages)])
    absorbed = np.linalg.lstsq(weight**0.5 * lines, weight**0.5 * cells)[0]
    left = cells - lines @ absorbed
    information, rotation = np.linalg.eigh((left @ bridge).T @ (weight * left @ bridge))
    bridge = bridge @ rotation
    shift = absorbed @ rough["gamma"].values
    residual = weight[:, 0] * (left @ rough["gamma"].values) + near.slope.values.ravel()
    rough_level = rough["a"] + rough["k"].mean() + shift[:-1]
    rough_period = rough["k"] - rough["k"].mean() + shift[-1] * time

    with pm.Model(coords={str(dim): rough[dim].values for dim in rough.dims}) as model:
        sigma, guide = terms.scale("sigma", priors), near.guide(rough_period)
        trend = terms.drift_of("trend", priors["trend"], guide, sigma)
        level = terms.age_level("level", near.guide(rough_level))
        period = terms.random_walk("period", guide, trend, sigma)
        steps = pm.Normal("gamma_raw", 0, terms.scale("cohort_sigma", priors), shape=len(rotation))
        standardise(steps, Standardised(residual @ left @ bridge, np.maximum(information, 0)))
        pm.Deterministic("gamma", pt.dot(bridge, steps), dims="cohort")
        taken = pt.dot(absorbed @ bridge, steps)
        pm.Deterministic("a", level - taken[:-1], dims="age")
        pm.Deterministic("k", period - taken[-1] * time, dims="year")
        pm.Deterministic("drift", trend - taken[-1])
        cohort = pt.dot(left @ bridge, steps).reshape((years, ages))
        likelihood.observe(level + period[:, None] + cohort, priors)
    return model
