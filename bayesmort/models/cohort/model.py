"""Models with an effect ``gamma`` of the year of birth."""

from typing import Literal

import numpy as np
import pymc as pm
import xarray as xr
from pytensor.tensor import TensorVariable

from bayesmort.forecasting.noise import Noise
from bayesmort.grid import require_single_years
from bayesmort.models.bayesian import terms
from bayesmort.models.bayesian.family import PredictorModel, last, lee_carter_priors, rough_terms
from bayesmort.models.bayesian.likelihoods import Linearised, Poisson
from bayesmort.priors import Prior, scale_prior
from bayesmort.smoothing.decomposition import predictor

_COHORT_PRIORS = {"cohort_phi": terms.PERSISTENCE, "cohort_sigma": scale_prior(0.02)}


class _CohortModel(PredictorModel):
    """``gamma`` is an AR(1) process without level or linear trend (Hunt and Villegas 2015).

    Parameters
    ----------
    unseen_cohorts
        ``"forecast"`` continues that process for those born too late to be in the data;
        ``"zero"`` gives them no effect, as Stoeldraijer (2019) does.
    """

    unseen_cohorts: Literal["forecast", "zero"] = "forecast"

    def _cohort_effect(
        self, near: Linearised, priors: dict[str, Prior]
    ) -> tuple[TensorVariable, xr.DataArray]:
        """``gamma`` in each cell, and a rough estimate of it."""
        require_single_years(near.slope, self.title, ages=True)
        born = (near.slope["year"] - near.slope["age"]).reset_coords(drop=True).rename("cohort")
        slope, information = (
            x.reset_coords(drop=True).groupby(born).sum() for x in (near.slope, near.curvature)
        )
        guide = terms.Guide(slope / information.clip(min=1e-9), information)
        pm.modelcontext(None).add_coord("cohort", slope["cohort"].values)
        phi = terms.parameter("cohort_phi", priors["cohort_phi"], (-1, 1))
        gamma = terms.autoregression(
            "gamma", guide, phi, terms.scale("cohort_sigma", priors), detrend=True
        )
        rough = (slope / (information + 400)).sel(cohort=born).drop_vars("cohort")
        return gamma[(born - born.min()).values], rough

    def _future(self, p: xr.Dataset, noise: Noise) -> dict[str, xr.DataArray]:
        born = int(p["cohort"][-1]) + noise.steps.values
        cohorts = xr.DataArray(born, {"cohort": born})
        unseen = noise.autoregression(
            p["gamma"].isel(cohort=-1, drop=True), p["cohort_phi"], p["cohort_sigma"], along=cohorts
        )
        return {
            "k": noise.random_walk(last(p["k"]), p["drift"], p["sigma"]),
            "gamma": xr.concat(
                [p["gamma"], unseen * (self.unseen_cohorts == "forecast")], "cohort"
            ),
        }


def _by_cell(p: xr.Dataset) -> xr.DataArray:
    return p["gamma"].sel(cohort=p["year"] - p["age"]).drop_vars("cohort")


class RenshawHaberman(_CohortModel):
    """``eta(x, t) = a(x) + b(x) k(t) + c(x) gamma(t - x)`` (Renshaw and Haberman 2006).

    A trend in ``gamma`` can almost be traded for one in ``k``, which is why fits of this model
    often fail; ruling it out makes the sampler converge. See `Model` and `PredictorModel` for the
    other options.

    Parameters
    ----------
    cohort_response
        Estimate ``c(x)``, as a spline that sums to the number of ages. Otherwise it is 1
        (Haberman and Renshaw 2011).
    smooth
        Make ``b`` a spline over age (our own).
    """

    cohort_response: bool = False
    smooth: bool = False

    title = "Renshaw-Haberman"

    def _term_priors(self, ages: int) -> dict[str, Prior]:
        response = {"c_spread": scale_prior(0.2)} if self.cohort_response else {}
        walk = {name: lee_carter_priors(ages)[name] for name in ("drift", "sigma")}
        return walk | _COHORT_PRIORS | response

    def _terms(
        self, data: xr.Dataset, likelihood: Poisson, priors: dict[str, Prior]
    ) -> TensorVariable:
        rough = rough_terms(likelihood).squeeze("component", drop=True)
        near, ones = likelihood.linearise(predictor(rough)), np.ones((1, data.sizes["age"]))

        a = terms.age_level("a", near.guide(rough["a"]))
        # The spread of b is fixed. Estimated, it has a second mode at zero, where a parabola in
        # gamma stands in for the slope of b.
        guide = near.guide(rough["b"], rough["k"])
        b = terms.age_response("b", guide, np.float64(0.5 / ones.size), ones, smooth=self.smooth)
        k = terms.period_index("k", near.guide(rough["k"], rough["b"]), priors)
        gamma, rough_gamma = self._cohort_effect(near, priors)
        if self.cohort_response:
            guide = terms.Guide(
                xr.ones_like(rough["a"]), near.guide(rough["a"], rough_gamma).information
            )
            spread = terms.scale("c_spread", priors)
            gamma *= terms.age_response("c", guide, spread, ones / ones.size, smooth=True)
        return a + k[:, None] * b + gamma

    def _predictor(self, p: xr.Dataset) -> xr.DataArray:
        return predictor(p) + p.get("c", 1) * _by_cell(p)


class AgePeriodCohort(_CohortModel):
    """``eta(x, t) = a(x) + k(t) + gamma(t - x)``, with ``k`` a random walk with drift.

    See `Model` and `PredictorModel` for the options.
    """

    title = "Age-period-cohort"

    def _term_priors(self, ages: int) -> dict[str, Prior]:
        return {"drift": Prior("Normal", sigma=0.05), "sigma": scale_prior(0.02)} | _COHORT_PRIORS

    def _terms(
        self, data: xr.Dataset, likelihood: Poisson, priors: dict[str, Prior]
    ) -> TensorVariable:
        rough = rough_terms(likelihood).squeeze("component", drop=True)
        index = rough["k"] / data.sizes["age"]
        for _ in range(3):
            index = likelihood.linearise(index + rough["a"]).guide(index).estimate
        near = likelihood.linearise(index + rough["a"])

        a = terms.age_level("a", near.guide(rough["a"]))
        k = terms.period_index("k", near.guide(index), priors)
        return a + k[:, None] + self._cohort_effect(near, priors)[0]

    def _predictor(self, p: xr.Dataset) -> xr.DataArray:
        return p["k"] + p["a"] + _by_cell(p)
