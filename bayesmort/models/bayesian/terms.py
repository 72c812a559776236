"""The age, period and cohort terms that the PyMC models are assembled from.

Call them inside a ``pm.Model``. A term's last dim is its own; leading dims hold independent
copies, such as one for each population.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from numpy.typing import ArrayLike
from pytensor.tensor import TensorVariable
from scipy import linalg

from bayesmort.grid import Array, age_midpoints
from bayesmort.inference.reparameterise import Standardised, standardise
from bayesmort.models.bayesian.parameters import Dims, parameter, scale
from bayesmort.priors import Prior
from bayesmort.smoothing.splines import bspline_basis

PERSISTENCE = Prior("Beta", alpha=8, beta=2)  # of an AR(1) process: mean 0.8, and below 1


@dataclass(frozen=True)
class Guide:
    """Roughly what the data alone say about a term: an estimate and its precision.

    It starts the sampler and chooses its coordinates, and has no part in the posterior.
    """

    estimate: xr.DataArray
    information: xr.DataArray

    @property
    def dims(self) -> Dims:
        return tuple(map(str, self.estimate.dims))


def normal_term(
    name: str,
    guide: Guide,
    basis: Array,
    sigma: Any,
    *,
    mu: TensorVariable | None = None,
    offset: ArrayLike = 0.0,
) -> tuple[TensorVariable, TensorVariable]:
    """``offset + basis @ c`` with each ``c`` independently ``Normal(mu, sigma)``, and ``c - mu``.

    ``c`` is sampled, and returned, rotated. That leaves its prior as it is and makes the data's
    information on it diagonal. `sigma` has the leading dims alone.
    """
    offset = np.broadcast_to(offset, guide.estimate.shape)
    weights = guide.information.values[..., None]
    information, rotation = np.linalg.eigh(basis.mT @ (weights * basis))
    rotated = basis @ rotation
    score = (rotated * weights * (guide.estimate.values - offset)[..., None]).sum(axis=-2)
    mean = 0 if mu is None else _times(rotation.mT, mu + np.zeros(score.shape))
    coefficients = pm.Normal(f"{name}_raw", mean, pt.as_tensor(sigma)[..., None], shape=score.shape)
    standardise(coefficients, Standardised(score, np.maximum(information, 0)))
    term = pm.Deterministic(name, _times(rotated, coefficients) + offset, dims=guide.dims)
    return term, coefficients - mean


def _times(matrix: Array, vector: TensorVariable) -> TensorVariable:
    return pt.matmul(matrix, vector[..., None])[..., 0]


def age_level(name: str, guide: Guide, spread: float = 2.0) -> TensorVariable:
    """``a(x) ~ Normal(crude level, spread)``: by default within a factor of 50 of it."""
    centre, information = guide.estimate.values, guide.information.values
    level = pm.Normal(name, centre, spread, dims=guide.dims or None)
    return standardise(level, Standardised(centre * information, information))


def age_response(
    name: str, guide: Guide, sigma: Any, constraints: Array, *, smooth: bool = False
) -> TensorVariable:
    """``b(x)``, normal around the smallest vector that meets its identifying constraints.

    Copy ``j`` has ``constraints[j, i] @ b = (i == 0)``; a row of ones makes it sum to one.
    With `smooth` it is a cubic spline with a knot every ten years, and infants apart.
    """
    space = _smooth_space(guide.estimate) if smooth else np.eye(guide.estimate.sizes["age"])
    within = constraints @ space
    offset = np.linalg.pinv(within)[..., 0] @ space.T
    free = np.linalg.svd(within)[2][..., constraints.shape[-2] :, :].mT
    return normal_term(name, guide, space @ free, sigma, offset=offset)[0]


def _smooth_space(like: xr.DataArray) -> Array:
    x = age_midpoints(like)
    if like["age"].values[0] == 0 and x.size > 1:
        return linalg.orth(linalg.block_diag(1.0, bspline_basis(x[1:], 10)))
    return linalg.orth(bspline_basis(x, 10))


def period_index(name: str, guide: Guide, priors: dict[str, Prior]) -> TensorVariable:
    """A `random_walk` with the parameters ``drift`` and ``sigma``."""
    sigma = scale("sigma", priors, guide.dims[:-1])
    return random_walk(name, guide, drift_of("drift", priors["drift"], guide, sigma), sigma)


def drift_of(
    name: str, prior: Prior, guide: Guide, sigma: TensorVariable, besides: Any = 0.0
) -> TensorVariable:
    """The drift of the walk that `guide` describes, whose mean step has the part `besides` too.

    Few deaths leave room for a `sigma` near zero, where the drift is known far better than
    elsewhere. Standardising it, as a normal prior allows, removes that funnel.
    """
    drift = parameter(name, prior, dims=guide.dims[:-1])
    if prior.distribution != "Normal":
        return drift
    time = guide.information["year"] - guide.information["year"].values[0]
    time = time - time.weighted(guide.information).mean("year")
    precision = (guide.information * time**2).sum("year")
    slope = (guide.information * time * guide.estimate).sum("year") / precision
    information = 1 / (sigma**2 / guide.estimate.sizes["year"] + 1 / precision.values)
    return standardise(drift, Standardised(information * (slope.values - besides), information))


def random_walk(
    name: str, guide: Guide, drift: TensorVariable, sigma: TensorVariable
) -> TensorVariable:
    """``k(t) = k(t - 1) + Normal(drift, sigma)``, shifted to sum to zero.

    `drift` has the leading dims, and may have one more to differ from step to step.
    """
    drift = drift if drift.ndim == len(guide.dims) else drift[..., None]
    sums = np.tri(guide.estimate.shape[-1], k=-1)[:, :-1]
    return normal_term(name, guide, sums - sums.mean(axis=0), sigma, mu=drift)[0]


def autoregression(
    name: str,
    guide: Guide,
    phi: TensorVariable,
    sigma: TensorVariable,
    *,
    detrend: bool = False,
    around: TensorVariable | None = None,
) -> TensorVariable:
    """A stationary ``k(t) = phi k(t - 1) + Normal(0, sigma)``, shifted to sum to zero.

    With `detrend` its linear trend is removed too. Otherwise ``{name}_mean`` is the value that
    the shifted process reverts to. With `around`, an index that sums to zero, all of this holds
    for the difference from that index.
    """
    size = guide.estimate.shape[-1]
    removed = np.linalg.qr(np.vander(np.arange(size), 1 + detrend, increasing=True))[0]
    # It is sampled as the process with phi = 0.9, and a potential then swaps that prior for this.
    lags = abs(np.subtract.outer(np.arange(size), np.arange(size)))
    free = linalg.null_space(removed.T)
    basis = free @ np.linalg.cholesky(free.T @ (0.9**lags / (1 - 0.9**2)) @ free)
    mu = None if around is None else _times(np.linalg.pinv(basis), around)
    term, coefficients = normal_term(name, guide, basis, sigma, mu=mu)
    k = term if around is None else term - around
    phi = phi[..., None]

    def innovations(x: TensorVariable) -> TensorVariable:
        first = pt.sqrt(1 - phi**2) * x[..., :1]
        return pt.concatenate([first, x[..., 1:] - phi * x[..., :-1]], axis=-1)

    def inner(x: TensorVariable, y: TensorVariable) -> TensorVariable:
        return (x * y).sum(axis=-1)

    # What was removed is integrated out, as in restricted maximum likelihood.
    residual, level = innovations(k), innovations(pt.ones_like(k))
    precision = inner(level, level)
    mean = inner(residual, level) / precision
    squares, determinant = inner(residual, residual) - precision * mean**2, precision
    if detrend:
        line = innovations(pt.zeros_like(k) + removed[:, 1])
        line -= level * (inner(line, level) / precision)[..., None]
        squares -= inner(residual, line) ** 2 / inner(line, line)
        determinant *= inner(line, line)
    else:
        z = pm.Normal(f"{name}_mean_raw", dims=guide.dims[:-1] or None)
        pm.Deterministic(
            f"{name}_mean", mean + sigma * z / pt.sqrt(precision), dims=guide.dims[:-1]
        )
    swap = (inner(coefficients, coefficients) - squares) / sigma**2
    pm.Potential(f"{name}_prior", (swap + pt.log((1 - phi[..., 0] ** 2) / determinant)).sum() / 2)
    return term
