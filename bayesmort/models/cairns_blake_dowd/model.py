"""Cairns, Blake and Dowd (2006): a straight line over age whose level and slope walk together."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pytensor.tensor import TensorVariable

from bayesmort.errors import DataError, warn
from bayesmort.files import Groups
from bayesmort.forecasting.cases import Case
from bayesmort.forecasting.noise import Noise
from bayesmort.grid import age_midpoints, age_span
from bayesmort.inference.settings import Sampler
from bayesmort.models.bayesian import terms
from bayesmort.models.bayesian.family import PredictorModel, last, rough_terms
from bayesmort.models.bayesian.likelihoods import Poisson
from bayesmort.priors import Prior, scale_prior

_YOUNGEST = 40


class CairnsBlakeDowd(PredictorModel):
    """``logit q(x, t) = k1(t) + k2(t) (x - mean x)``, with ``(k1, k2)`` a random walk with drift.

    It is meant for pension ages. Its usual likelihood is the binomial; with another, the line is
    that of ``log m``. See `Model` and `PredictorModel` for the options.
    """

    title = "Cairns-Blake-Dowd"
    _usual_likelihood = "binomial"

    def _term_priors(self, ages: int) -> dict[str, Prior]:
        return {
            "drift1": Prior("Normal", sigma=0.05),
            "sigma1": scale_prior(0.02),
            "drift2": Prior("Normal", sigma=0.002),
            "sigma2": scale_prior(0.001),
            "correlation": Prior("Uniform", lower=-1, upper=1),
        }

    def _cells(self, case: Case) -> xr.Dataset:
        if case.data.sizes["age"] < 2:
            raise DataError(
                f"{self.title} fits a line over age, so it needs at least two age groups."
            )
        return case.data

    def _results(self, case: Case, draws: Groups, sampler: Sampler, progress: bool) -> Groups:
        return draws | {"constant_data": xr.Dataset({"centred_age": _centred_age(case.data)})}

    def _terms(
        self, data: xr.Dataset, likelihood: Poisson, priors: dict[str, Prior]
    ) -> TensorVariable:
        if data["age"].values[0] < _YOUNGEST:
            warn(
                f"{self.title} is a line over age, which does not fit ages {age_span(data)}. "
                "Keep to the older ones, as with select(data, ages=(55, 89))."
            )
        x, rough = _centred_age(data), rough_terms(likelihood)["a"]
        level, slope = (xr.full_like(data["year"], v, float) for v in np.polyfit(x, rough, 1)[::-1])
        for _ in range(20):
            # Steps on level and slope are independent around the mean age at death.
            near = likelihood.linearise(level + slope * x)
            centre = float((near.curvature * x).sum() / near.curvature.sum())
            turn = (near.guide(slope, x - centre).estimate - slope).clip(-0.02, 0.02)
            level += (near.guide(level).estimate - level).clip(-1, 1) - turn * centre
            slope += turn

        first, second = near.guide(level), near.guide(slope, x - centre)
        sigma1, sigma2 = terms.scale("sigma1", priors), terms.scale("sigma2", priors)
        drift1 = terms.drift_of("drift1", priors["drift1"], first, sigma1)
        r = terms.parameter("correlation", priors["correlation"], (-1, 1))
        k1 = _with_mean("k1", first, drift1, sigma1, 2.0)
        shared, own = r * sigma2 / sigma1 * (k1[1:] - k1[:-1] - drift1), sigma2 * pt.sqrt(1 - r**2)
        drift2 = terms.drift_of("drift2", priors["drift2"], second, own, besides=shared.mean())
        k2 = _with_mean("k2", second, drift2 + shared, own, 0.1)
        return k1[:, None] + k2[:, None] * x.values

    def _predictor(self, p: xr.Dataset) -> xr.DataArray:
        return p["k1"] + p["k2"] * p["centred_age"]

    def _future(self, p: xr.Dataset, noise: Noise) -> dict[str, xr.DataArray]:
        first, second = (noise.process(noise.years).cumsum("year") for _ in range(2))
        second = p["correlation"] * first + (1 - p["correlation"] ** 2) ** 0.5 * second
        return {
            "k1": last(p["k1"]) + p["drift1"] * noise.steps + p["sigma1"] * first,
            "k2": last(p["k2"]) + p["drift2"] * noise.steps + p["sigma2"] * second,
        }


def _centred_age(data: xr.Dataset) -> xr.DataArray:
    x = xr.DataArray(age_midpoints(data), {"age": data["age"].values})
    return x - x.mean()


def _with_mean(
    name: str, guide: terms.Guide, drift: TensorVariable, sigma: TensorVariable, spread: float
) -> TensorVariable:
    """A random walk whose mean over the years is normal, within `spread` of the crude one."""
    crude = guide.estimate.weighted(guide.information).mean()
    mean = terms.age_level(f"{name}_mean", terms.Guide(crude, guide.information.sum()), spread)
    walk = terms.random_walk(
        f"{name}_centred_raw", terms.Guide(guide.estimate - crude, guide.information), drift, sigma
    )
    return pm.Deterministic(name, mean + walk, dims="year")
