"""The Lee-Carter family: a predictor built from terms, its future indexes, and a likelihood."""

from typing import ClassVar, Literal

import pymc as pm
import xarray as xr
from pytensor.tensor import TensorVariable

from bayesmort.errors import check_choice
from bayesmort.forecasting.cases import Case
from bayesmort.forecasting.model import Observations
from bayesmort.forecasting.noise import Noise
from bayesmort.grid import has_counts, require_counts
from bayesmort.models.bayesian.base import BayesianModel
from bayesmort.models.bayesian.likelihoods import (
    LIKELIHOODS,
    Binomial,
    LikelihoodName,
    Normal,
    Poisson,
)
from bayesmort.priors import Prior, scale_prior
from bayesmort.smoothing.decomposition import likelihood_terms, log_rates, singular_terms


class PredictorModel(BayesianModel):
    """A model of ``eta(x, t)``, the log death rate or, if binomial, the logit of ``q``.

    Parameters
    ----------
    likelihood
        ``"poisson"``, ``"negative-binomial"`` for overdispersed deaths, ``"binomial"``, or
        ``"normal"`` on log rates. ``"auto"`` is the model's usual one, and normal for rates
        without counts.
    """

    likelihood: Literal["auto"] | LikelihoodName = "auto"

    _usual_likelihood: ClassVar[str] = "poisson"

    def _term_priors(self, ages: int) -> dict[str, Prior]:
        raise NotImplementedError

    def _terms(
        self, data: xr.Dataset, likelihood: Poisson, priors: dict[str, Prior]
    ) -> TensorVariable:
        """Declare the terms in PyMC, and return the predictor for the cells of `data`."""
        raise NotImplementedError

    def _predictor(self, p: xr.Dataset) -> xr.DataArray:
        """The same predictor from the draws in `p`."""
        raise NotImplementedError

    def _future(self, p: xr.Dataset, noise: Noise) -> dict[str, xr.DataArray]:
        """Paths of every term that changes with time."""
        raise NotImplementedError

    def _check(self) -> None:
        names = LIKELIHOODS if self.likelihood == "auto" else [self.likelihood]
        known = [
            *self._term_priors(1),
            *(key for name in names for key in LIKELIHOODS[name].priors),
        ]
        for name in self.priors:
            check_choice(f"{self.title} prior", name, known)

    def _likelihood(self, data: xr.Dataset) -> Poisson:
        name: str = self.likelihood
        if name == "auto":
            name = self._usual_likelihood if has_counts(data) else "normal"
        if name != "normal":
            require_counts(data, self.title, f"likelihood={name!r}", "Use likelihood='normal'.")
        return LIKELIHOODS[name](data)

    def _priors(self, data: xr.Dataset) -> dict[str, Prior]:
        defaults = self._term_priors(data.sizes["age"]) | self._likelihood(data).priors
        for name in self.priors:
            check_choice(f"{self.title} prior", name, defaults)
        return defaults | self.priors

    def _cells(self, case: Case) -> xr.Dataset:
        """The data that the likelihood covers."""
        return case.data

    def _build(self, case: Case) -> pm.Model:
        data = self._cells(case)
        likelihood, priors = self._likelihood(data), self._priors(data)
        with pm.Model(coords={str(dim): data[dim].values for dim in data.dims}) as model:
            likelihood.observe(self._terms(data, likelihood, priors), priors)
        return model

    def _fitted(self, p: xr.Dataset, case: Case) -> xr.DataArray:
        return self._likelihood(self._cells(case)).log_rates(self._predictor(p))

    def _project(self, p: xr.Dataset, case: Case, noise: Noise) -> xr.DataArray:
        future = self._future(p, noise)
        timeless = p.drop_dims([dim for dim in ("year", "cohort") if dim in p.dims])
        return self._likelihood(self._cells(case)).scatter(
            self._predictor(timeless.assign(future)), p, noise
        )

    def _observations(self, p: xr.Dataset, case: Case) -> Observations:
        return self._likelihood(self._cells(case)).observations(lambda: self._predictor(p), p)


def rough_terms(likelihood: Poisson, components: int = 1) -> xr.Dataset:
    """The classical Lee-Carter fit that guides the sampler: the SVD, refined for counts."""
    if isinstance(likelihood, Normal):
        return singular_terms(log_rates(likelihood.data, quiet=True), components)
    binomial = isinstance(likelihood, Binomial)
    return likelihood_terms(likelihood.data, components, binomial=binomial, spread=0.7)


def lee_carter_priors(ages: int) -> dict[str, Prior]:
    """For ``b`` summing to one, so that ``k / ages`` is the mean log rate."""
    return {
        "drift": Prior("Normal", sigma=0.05 * ages),
        "sigma": scale_prior(0.02 * ages),
        "b_spread": scale_prior(0.5 / ages),
    }


def last(index: xr.DataArray) -> xr.DataArray:
    """An index in the origin year."""
    return index.isel(year=-1, drop=True)
