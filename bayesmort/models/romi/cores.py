"""The two core models of Bohk-Ewald and Rau (2017), for improvement rates ``rho[year, age]``.

`rho` carries the coordinate ``t``. Equation numbers are the paper's.
"""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

from bayesmort.grid import Array
from bayesmort.inference.reparameterise import (
    Standardised,
    StandardisedPairs,
    standardise,
    start_at,
    summarise,
)
from bayesmort.models.bayesian.parameters import parameter, scale
from bayesmort.priors import Prior


def linear_core(rho: xr.DataArray, priors: dict[str, Prior]) -> pm.Model:
    """Eqs. 2 to 11: each age has an intercept and a slope, bivariate normal over the ages."""
    design = np.column_stack([np.ones(rho["t"].size), rho["t"]])
    lines, squares = _least_squares(design, rho.values)
    with pm.Model(coords={dim: rho[dim].values for dim in ("year", "age")}) as model:
        sigma = scale("sigma", priors)
        mu1, mu2 = parameter("mu1", priors["mu1"]), parameter("mu2", priors["mu2"])
        omega1, omega2 = scale("omega1", priors), scale("omega2", priors)
        r = parameter("correlation", priors["correlation"], (-1, 1))

        # Eqs. 3 to 5, as the intercept and then the slope given the intercept. The paper's tau
        # is the precision, so Omega is the covariance.
        beta1 = pm.Normal("beta1", mu1, omega1, dims="age")
        given = mu2 + r * omega2 / omega1 * (beta1 - mu1)
        beta2 = pm.Normal("beta2", given, omega2 * pt.sqrt(1 - r**2), dims="age")
        mean = beta1 + beta2 * design[:, 1:]
        eq2 = pm.Normal("improvement", mean, sigma, observed=rho.values, dims=("year", "age"))

    # For the sampler: what each age's own least-squares line says
    gram = design.T @ design
    off1, off2 = beta1 - lines[:, 0], beta2 - lines[:, 1]
    total = (
        squares + (off1 * (gram[0, 0] * off1 + 2 * gram[0, 1] * off2) + gram[1, 1] * off2**2).sum()
    )
    summarise(eq2, -(total / sigma**2 + rho.size * pt.log(2 * np.pi * sigma**2)) / 2)
    gram = gram / (squares / rho.size + 1e-16)
    precisions = (gram[0, 0] - gram[0, 1] ** 2 / gram[1, 1], gram[1, 1])
    for beta, estimates, precision in zip((beta1, beta2), lines.T, precisions, strict=True):
        standardise(beta, Standardised(estimates * precision, np.full(len(lines), precision)))
    return model


def exponential_core(rho: xr.DataArray, priors: dict[str, Prior], floor: float) -> pm.Model:
    """Eqs. 12 to 18: each age's coefficients are normal around its own log-linear regression."""
    design = np.column_stack([np.ones(rho["t"].size), np.log(rho["t"])])
    theta = _least_squares(design, np.log(rho.values.clip(floor)))[0]  # eq. 18
    with pm.Model(coords={dim: rho[dim].values for dim in ("year", "age")}) as model:
        scales = sigma, *spreads = [scale(name, priors) for name in ("sigma", "sigma1", "sigma2")]
        beta = pm.Normal("beta_raw", theta, pt.stack(spreads))  # eqs. 14 and 15
        beta1 = pm.Deterministic("beta1", beta[:, 0], dims="age")
        beta2 = pm.Deterministic("beta2", beta[:, 1], dims="age")
        mean = pt.exp(beta1 + beta2 * design[:, 1:])
        pm.Normal("improvement", mean, sigma, observed=rho.values, dims=("year", "age"))  # eq. 12

    # The posterior can have two modes, too far apart for a chain to cross: the coefficients stay
    # at the regression's, or move far from it. The sampler starts in the one with more mass.
    modes = (_mode(design, rho.values, theta, start) for start in ([0.03, 0.03], [0.9, 0.5]))
    _, guide, starts = max(modes, key=lambda mode: mode[0])
    standardise(beta, guide)
    for variable, value in zip(scales, starts, strict=True):
        start_at(variable, value)
    return model


def _least_squares(design: Array, values: Array) -> tuple[Array, float]:
    """Each column's coefficients, and the sum of all squared residuals."""
    coefficients = np.linalg.lstsq(design, values)[0]
    return coefficients.T, float(((values - design @ coefficients) ** 2).sum())


def _mode(
    design: Array, rho: Array, theta: Array, start: list[float]
) -> tuple[float, StandardisedPairs, list[float]]:
    """A mode's approximate log mass, the likelihood linearised there, and the three deviations.

    Gauss-Newton steps on the coefficients alternate with estimates of the deviations, whose two
    spreads stay at `start` until the coefficients have settled.
    """
    beta, spreads = theta.copy(), np.array(start)
    for iteration in range(120):
        mean = np.exp(beta @ design.T)
        residual = rho.T - mean
        variance = max((residual**2).mean(), 1e-16)
        information = (design.T * mean[:, None, :] ** 2) @ design / variance
        slope = (mean * residual) @ design / variance
        score = slope + (information @ beta[..., None])[..., 0]
        covariance = np.linalg.inv(information + np.diag(spreads**-2))
        step = (covariance @ (slope - (beta - theta) / spreads**2)[..., None])[..., 0]
        beta = beta + 0.5 * step / np.maximum(abs(step @ design.T).max(axis=1, keepdims=True), 1)
        if iteration >= 40:
            squares = (beta - theta) ** 2 + covariance.diagonal(axis1=1, axis2=2)
            spreads = np.sqrt(squares.mean(axis=0)).clip(1e-6, 0.99)
    mass = np.linalg.slogdet(covariance)[1].sum() - rho.size * np.log(variance)
    mass -= (((beta - theta) / spreads) ** 2 + 2 * np.log(spreads)).sum()
    guide = StandardisedPairs(score, information[:, [0, 0, 1], [0, 1, 1]])
    return mass / 2, guide, [np.sqrt(variance), *spreads]
