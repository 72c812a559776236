"""Lee-Carter models that keep the members of a group in step."""

from dataclasses import replace

import numpy as np
import pymc as pm
import xarray as xr
from pytensor.tensor import TensorVariable

from bayesmort.data.selection import pool
from bayesmort.forecasting.cases import Case, panel
from bayesmort.forecasting.noise import Noise
from bayesmort.grid import join, split, strata_of
from bayesmort.models.bayesian import terms
from bayesmort.models.bayesian.family import PredictorModel, last, lee_carter_priors, rough_terms
from bayesmort.models.bayesian.likelihoods import Poisson
from bayesmort.models.coherent.group import Coherent, own_members
from bayesmort.priors import Prior, scale_prior
from bayesmort.smoothing.decomposition import predictor


class _GroupModel(PredictorModel, Coherent):
    """A common index ``K``, a random walk with drift, and an autoregression for each member.

    Parameters
    ----------
    smooth
        Make the age responses splines (our own).
    """

    smooth: bool = False

    def _term_priors(self, ages: int) -> dict[str, Prior]:
        own = {"phi": terms.PERSISTENCE, "own_sigma": scale_prior(0.01 * ages)}
        return lee_carter_priors(ages) | own

    def _cells(self, case: Case) -> xr.Dataset:
        return panel(case)

    def _fitted(self, p: xr.Dataset, case: Case) -> xr.DataArray:
        return super()._fitted(own_members(p, case), case)

    def _project(self, p: xr.Dataset, case: Case, noise: Noise) -> xr.DataArray:
        return super()._project(own_members(p, case), case, noise)

    def _own_process(
        self, data: xr.Dataset, priors: dict[str, Prior], *, one_sigma: bool = False
    ) -> tuple[TensorVariable, TensorVariable]:
        members = tuple(strata_of(data))
        phi = terms.parameter("phi", priors["phi"], (-1, 1), members)
        return phi, terms.scale("own_sigma", priors, () if one_sigma else members)


class LiLee(_GroupModel):
    """``eta_i(x, t) = a_i(x) + B(x) K(t) + b_i(x) k_i(t)`` (Li and Lee 2005), estimated jointly.

    Each ``k_i`` is a stationary AR(1) process, so the ratios between members stay bounded. A prior
    holds the members' own trends to a mean of zero at each age, weighted by their deaths, so that
    ``B K`` has the pooled group's trend (our own). See `Model`, `PredictorModel` and `Coherent`
    for the options.
    """

    title = "Li-Lee"

    def _terms(
        self, data: xr.Dataset, likelihood: Poisson, priors: dict[str, Prior]
    ) -> TensorVariable:
        members, ages = strata_of(data), data.sizes["age"]
        group = pool(data.fillna(0) if "deaths" in data else data, members)
        common = rough_terms(replace(likelihood, data=group)).squeeze("component", drop=True)
        level = xr.zeros_like(data["rate"].isel(year=0, drop=True)) + common["a"]
        trend = common["k"] * common["b"]
        for _ in range(5):
            level = likelihood.linearise(level + trend).guide(level).estimate
        own_b, own_k = likelihood.linearise(level + trend).leading_term()
        near = likelihood.linearise(level + trend + own_b * own_k)

        a = terms.age_level("a", near.guide(level))
        spread, guide = terms.scale("b_spread", priors), near.guide(common["b"], common["k"])
        B = terms.age_response("B", guide, spread, np.ones((1, ages)), smooth=self.smooth)
        K = terms.period_index("K", near.guide(common["k"], common["b"]), priors)
        # b_i may sum to zero, so its scale and sign are pinned to the classical one's.
        pin = (own_b / (own_b**2).sum("age")).values[..., None, :]
        b = terms.age_response("b", near.guide(own_b, own_k), 1 / ages, pin, smooth=self.smooth)
        k = terms.autoregression("k", near.guide(own_k, own_b), *self._own_process(data, priors))

        # Left free, b_i k_i takes over a part of the trend and B K goes where the fit is best, so
        # that K's drift is nobody's. The paper rules that out by fitting B K to the pooled data.
        # This prior is as strong as those data, since the misfit that it resists grows with them.
        time = data["year"].values - data["year"].values.mean()
        weight = near.curvature.mean("year").transpose(*members, "age")
        trends = (k * time).sum(axis=-1)[..., None] * b / (time @ time)
        left = (trends * (weight / weight.sum(members)).values).sum(axis=tuple(range(len(members))))
        precision = weight.sum(members).values * (time @ time)
        pm.Potential("no_common_trend", -(precision * left**2).sum() / 2)
        return a[..., None, :] + K[:, None] * B + k[..., :, None] * b[..., None, :]

    def _predictor(self, p: xr.Dataset) -> xr.DataArray:
        return p["a"] + p["K"] * p["B"] + p["k"] * p["b"]

    def _future(self, p: xr.Dataset, noise: Noise) -> dict[str, xr.DataArray]:
        own = noise.autoregression(last(p["k"]) - p["k_mean"], p["phi"], p["own_sigma"])
        return {
            "K": noise.random_walk(last(p["K"]), p["drift"], p["sigma"]),
            "k": p["k_mean"] + own,
        }


class CointegratedLeeCarter(_GroupModel):
    """``eta_i(x, t) = a_i(x) + b_i(x) k_i(t)`` with ``k_i - K`` AR(1) (Li and Hardy 2011).

    The indexes keep in step, but members whose ``b_i`` differ still drift apart age by age. ``K``
    is estimated with the rest, and not from the pooled data (our own). See `Model`,
    `PredictorModel` and `Coherent` for the options.
    """

    title = "Co-integrated Lee-Carter"

    def _terms(
        self, data: xr.Dataset, likelihood: Poisson, priors: dict[str, Prior]
    ) -> TensorVariable:
        members, ages = strata_of(data), data.sizes["age"]
        fits = [rough_terms(replace(likelihood, data=part)) for part in split(data, members)]
        rough = join(fits, data, members).squeeze("component", drop=True)
        near = likelihood.linearise(predictor(rough))
        mean = rough["k"].mean(members)
        precision = rough["k"].count(members) / max(
            float((rough["k"] - mean).diff("year").var()), 1e-9
        )

        a = terms.age_level("a", near.guide(rough["a"]))
        spread, guide = (
            terms.scale("b_spread", priors, tuple(members)),
            near.guide(rough["b"], rough["k"]),
        )
        b = terms.age_response("b", guide, spread, np.ones((1, ages)), smooth=self.smooth)
        K = terms.period_index("K", terms.Guide(mean.fillna(0), precision), priors)
        guide = near.guide(rough["k"], rough["b"])
        # With a sigma of its own, one member could shrink its distance to K to nothing.
        phi, own_sigma = self._own_process(data, priors, one_sigma=True)
        k = terms.autoregression("k", guide, phi, own_sigma, around=K)
        return a[..., None, :] + k[..., :, None] * b[..., None, :]

    def _predictor(self, p: xr.Dataset) -> xr.DataArray:
        return predictor(p)

    def _future(self, p: xr.Dataset, noise: Noise) -> dict[str, xr.DataArray]:
        gap = noise.autoregression(last(p["k"] - p["K"]) - p["k_mean"], p["phi"], p["own_sigma"])
        return {"k": noise.random_walk(last(p["K"]), p["drift"], p["sigma"]) + p["k_mean"] + gap}
