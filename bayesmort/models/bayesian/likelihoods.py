"""How deaths or rates arise from a model's predictor ``eta``.

Each likelihood is stated for PyMC, and in NumPy for ArviZ and the forecast.
Deaths may be fractional, so factorials are gamma functions.
"""

from dataclasses import dataclass
from typing import Any, ClassVar, Literal

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pytensor.tensor import TensorVariable
from scipy import special, stats

from bayesmort.forecasting.model import Observations
from bayesmort.forecasting.noise import Noise
from bayesmort.grid import Array
from bayesmort.models.bayesian.parameters import scale
from bayesmort.models.bayesian.terms import Guide
from bayesmort.priors import Prior, scale_prior
from bayesmort.smoothing.decomposition import initial_exposure, log_rates, logit_to_log_rate

LikelihoodName = Literal["poisson", "negative-binomial", "binomial", "normal"]


@dataclass(frozen=True)
class Linearised:
    """The log-likelihood near a rough predictor: its slope and curvature in each cell."""

    slope: xr.DataArray
    curvature: xr.DataArray

    def guide(self, current: xr.DataArray, loading: xr.DataArray | float = 1.0) -> Guide:
        """For a term, now at `current`, that enters the predictor times `loading`."""
        slope, curvature = self.slope * loading, self.curvature * loading**2  # NaN in empty years
        others = [dim for dim in slope.dims if dim not in current.dims]
        information = xr.zeros_like(current) + curvature.sum(others)
        step = slope.sum(others) / information.where(information > 0)
        return Guide((current + step).fillna(0), information)

    def leading_term(self) -> tuple[xr.DataArray, xr.DataArray]:
        """The ``b(x) k(t)`` that takes up most of the weighted residuals; ``|b|`` sums to one."""
        pearson = (self.slope / self.curvature.clip(min=1e-9) ** 0.5).transpose(..., "year", "age")
        k = pearson.isel(age=0, drop=True).copy(data=np.linalg.svd(pearson.values)[0][..., 0])
        k = k.reset_coords(drop=True)
        information = (self.curvature * k**2).sum("year")
        b = (self.slope * k).sum("year") / (information + information.mean("age") / 20)
        size = abs(b).sum("age") * xr.where(b.sum("age") < 0, -1, 1)
        return (b / size).transpose(..., "age"), k * size


@dataclass(frozen=True)
class Poisson:
    """``deaths ~ Poisson(exposure exp(eta))``. Cells with an unknown rate are left out."""

    data: xr.Dataset

    priors: ClassVar[dict[str, Prior]] = {}

    def _counts(self) -> tuple[xr.DataArray, xr.DataArray]:
        """Deaths and exposures, zero where either is unknown."""
        known = self.data["rate"].notnull()
        return self.data["deaths"].where(known, 0), self.data["exposure"].where(known, 0)

    def _declare(self, logp: Any, random: Any, eta: TensorVariable, *more: Any) -> None:
        cells = np.flatnonzero(self.data["rate"].notnull())
        deaths, exposure = (counts.values.ravel()[cells] for counts in self._counts())
        parameters = (eta.ravel()[cells], exposure, *more)
        pm.CustomDist("deaths", *parameters, logp=logp, random=random, observed=deaths)

    def observe(self, eta: TensorVariable, priors: dict[str, Prior]) -> None:
        def logp(d: Any, eta: Any, exposure: Any) -> Any:
            return d * (eta + pt.log(exposure)) - exposure * pt.exp(eta) - pt.gammaln(d + 1)

        def random(eta: Array, exposure: Array, rng: Any, size: Any) -> Any:
            return rng.poisson(exposure * np.exp(eta), size)

        self._declare(logp, random, eta)

    def linearise(self, eta: xr.DataArray) -> Linearised:
        deaths, exposure = self._counts()
        mean = exposure * np.exp(eta.fillna(0))
        return Linearised(deaths - mean, mean)

    def log_rates(self, eta: xr.DataArray) -> xr.DataArray:
        return eta

    def scatter(self, eta: xr.DataArray, p: xr.Dataset, noise: Noise) -> xr.DataArray:
        """Future log rates, with the cells' own variation but not that of counting."""
        return self.log_rates(eta)

    def _log_density(self, eta: xr.DataArray, p: xr.Dataset) -> xr.DataArray:
        deaths, exposure = self._counts()
        mean = np.exp(eta) * exposure
        return special.xlogy(deaths, mean) - mean - special.gammaln(deaths + 1)

    def _simulate(self, eta: xr.DataArray, p: xr.Dataset, rng: np.random.Generator) -> xr.DataArray:
        return xr.apply_ufunc(rng.poisson, np.exp(eta) * self._counts()[1])

    def _values(self) -> xr.DataArray:
        return self.data["deaths"].where(self.data["rate"].notnull())

    def observations(self, eta: Any, p: xr.Dataset) -> Observations:
        """`eta` is a function that gives the predictor for all of `p`'s draws."""
        return Observations(
            self._values(),
            lambda: self._log_density(eta(), p),
            lambda rng: self._simulate(eta(), p, rng),
        )


class NegativeBinomial(Poisson):
    """Poisson deaths at the rate ``exp(eta) u``, with ``u`` gamma: mean 1, sd `dispersion`."""

    priors: ClassVar = {"dispersion": scale_prior(0.05)}

    def observe(self, eta: TensorVariable, priors: dict[str, Prior]) -> None:
        self.observe_with(eta, scale("dispersion", priors))

    def observe_with(self, eta: TensorVariable, dispersion: Any) -> None:
        def logp(d: Any, eta: Any, exposure: Any, shape: Any) -> Any:
            log_odds = eta + pt.log(exposure) - pt.log(shape)
            choose = pt.gammaln(d + shape) - pt.gammaln(shape) - pt.gammaln(d + 1)
            return d * log_odds - (d + shape) * pt.softplus(log_odds) + choose

        def random(eta: Array, exposure: Array, shape: Array, rng: Any, size: Any) -> Any:
            return rng.negative_binomial(shape, shape / (shape + exposure * np.exp(eta)), size)

        self._declare(logp, random, eta, dispersion**-2)

    def linearise(self, eta: xr.DataArray) -> Linearised:
        poisson = super().linearise(eta)
        mean = poisson.curvature
        # The excess variance by the method of moments, with little weight on the largest cells
        weight = 1 / (1 + mean / 100) ** 2
        excess = (weight * (poisson.slope**2 - mean)).sum() / (weight * mean**2).sum()
        damping = 1 + mean * max(float(excess), 0)
        return Linearised(poisson.slope / damping, mean / damping)

    def scatter(self, eta: xr.DataArray, p: xr.Dataset, noise: Noise) -> xr.DataArray:
        if noise.uncertainty != "all":
            return eta
        return eta + np.log(self._frailty(eta, p, noise.rng))

    def _frailty(self, eta: xr.DataArray, p: xr.Dataset, rng: np.random.Generator) -> xr.DataArray:
        variance = (p["dispersion"] ** 2).variable.set_dims(eta.dims).values
        return eta.copy(data=rng.gamma(1 / variance, variance, eta.shape))

    def _log_density(self, eta: xr.DataArray, p: xr.Dataset) -> xr.DataArray:
        (deaths, exposure), shape = self._counts(), p["dispersion"] ** -2
        odds = np.exp(eta) * exposure / shape
        choose = -special.betaln(shape, deaths + 1) - np.log(deaths + shape)
        return special.xlogy(deaths, odds) - (deaths + shape) * np.log1p(odds) + choose

    def _simulate(self, eta: xr.DataArray, p: xr.Dataset, rng: np.random.Generator) -> xr.DataArray:
        return super()._simulate(eta + np.log(self._frailty(eta, p, rng)), p, rng)


class Binomial(Poisson):
    """``deaths ~ Binomial(exposure + deaths / 2, q)`` with ``logit q = eta``."""

    def _counts(self) -> tuple[xr.DataArray, xr.DataArray]:
        known = self.data["rate"].notnull()
        return self.data["deaths"].where(known, 0), initial_exposure(self.data).where(known, 0)

    def observe(self, eta: TensorVariable, priors: dict[str, Prior]) -> None:
        def logp(d: Any, eta: Any, alive: Any) -> Any:
            choose = pt.gammaln(alive + 1) - pt.gammaln(d + 1) - pt.gammaln(alive - d + 1)
            return d * eta - alive * pt.softplus(eta) + choose

        def random(eta: Array, alive: Array, rng: Any, size: Any) -> Any:
            return rng.binomial(np.round(alive).astype(int), special.expit(eta), size)

        self._declare(logp, random, eta)

    def linearise(self, eta: xr.DataArray) -> Linearised:
        (deaths, alive), q = self._counts(), special.expit(eta.fillna(0))
        return Linearised(deaths - alive * q, alive * q * (1 - q))

    def log_rates(self, eta: xr.DataArray) -> xr.DataArray:
        return logit_to_log_rate(eta)

    def _log_density(self, eta: xr.DataArray, p: xr.Dataset) -> xr.DataArray:
        deaths, alive = self._counts()
        choose = -special.betaln(deaths + 1, alive - deaths + 1) - np.log(alive + 1)
        return eta * deaths - np.logaddexp(0, eta) * alive + choose

    def _simulate(self, eta: xr.DataArray, p: xr.Dataset, rng: np.random.Generator) -> xr.DataArray:
        return xr.apply_ufunc(
            rng.binomial, self._counts()[1].round().astype(int), special.expit(eta)
        )


class Normal(Poisson):
    """``log m ~ Normal(eta, noise)``, for rates without counts."""

    priors: ClassVar = {"noise": scale_prior(0.1)}

    def _values(self) -> xr.DataArray:
        return log_rates(self.data, quiet=True).rename("log_rate")

    def observe(self, eta: TensorVariable, priors: dict[str, Prior]) -> None:
        logs = log_rates(self.data).values.ravel()
        cells = np.flatnonzero(np.isfinite(logs))
        pm.Normal("log_rate", eta.ravel()[cells], scale("noise", priors), observed=logs[cells])

    def linearise(self, eta: xr.DataArray) -> Linearised:
        residual = self._values() - eta
        variance = max(float((residual**2).mean()), 1e-8)
        return Linearised(residual.fillna(0) / variance, residual.notnull() / variance)

    def scatter(self, eta: xr.DataArray, p: xr.Dataset, noise: Noise) -> xr.DataArray:
        return eta + p["noise"] * noise.process(eta)

    def _log_density(self, eta: xr.DataArray, p: xr.Dataset) -> xr.DataArray:
        return xr.apply_ufunc(stats.norm.logpdf, self._values(), eta, p["noise"])

    def _simulate(self, eta: xr.DataArray, p: xr.Dataset, rng: np.random.Generator) -> xr.DataArray:
        return xr.apply_ufunc(rng.normal, eta, p["noise"])


LIKELIHOODS: dict[str, type[Poisson]] = {
    "poisson": Poisson,
    "negative-binomial": NegativeBinomial,
    "binomial": Binomial,
    "normal": Normal,
}
