"""What the PyMC models share: priors that users can replace, `build`, and sampling."""

from dataclasses import field

import pymc as pm
import xarray as xr

from bayesmort.errors import DataError, check_choice
from bayesmort.files import Groups
from bayesmort.forecasting.cases import Case, Reference
from bayesmort.forecasting.model import Model
from bayesmort.grid import strata_of
from bayesmort.inference.sampling import sample
from bayesmort.inference.settings import Sampler
from bayesmort.priors import Prior


class BayesianModel(Model):
    """A model defined in PyMC.

    Parameters
    ----------
    priors
        Replacements for the default priors, by the parameter's name in the posterior.
    """

    priors: dict[str, Prior] = field(default_factory=dict)

    _sampled = True

    def _check(self) -> None:
        for name in self.priors:
            check_choice(f"{self.title} prior", name, self._default_priors(ages=1))

    def _default_priors(self, ages: int) -> dict[str, Prior]:
        """The priors for data with this many age groups."""
        raise NotImplementedError

    def _priors(self, data: xr.Dataset) -> dict[str, Prior]:
        return self._default_priors(data.sizes["age"]) | self.priors

    def build(self, data: xr.Dataset, *, reference: Reference = None) -> pm.Model:
        """The PyMC model that `fit` samples, for data that make one fit."""
        data, reference = self._inputs(data, reference)
        strata = strata_of(data, without=self._joint(data, reference))
        for dim in strata:
            if data.sizes[dim] > 1:
                raise DataError(
                    f"{self.title} fits each {dim} apart; select one to build its model."
                )
        return self._build(self._case(self._cases(data, reference, strata)[0])[0])

    def _build(self, case: Case) -> pm.Model:
        raise NotImplementedError

    def _estimate(self, case: Case, sampler: Sampler, progress: bool) -> Groups:
        return sample(self._build(case), sampler, progress=progress)
