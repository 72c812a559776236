"""Lee and Carter (1992) as a Bayesian model, after Czado, Delwarde and Denuit (2005)."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pytensor.tensor import TensorVariable

from bayesmort.errors import SettingsError
from bayesmort.forecasting.cases import Case
from bayesmort.forecasting.noise import Noise
from bayesmort.grid import Array
from bayesmort.lifetables.rotation import check_rotatable, rotated
from bayesmort.models.bayesian import terms
from bayesmort.models.bayesian.family import PredictorModel, last, lee_carter_priors, rough_terms
from bayesmort.models.bayesian.likelihoods import Poisson
from bayesmort.priors import Prior
from bayesmort.settings import Count
from bayesmort.smoothing.decomposition import predictor


class LeeCarter(PredictorModel):
    """``eta(x, t) = a(x) + b(x) k(t)``, with ``k`` a random walk with drift.

    ``b`` sums to one and ``k`` to zero. See `Model` and `PredictorModel` for the other options.

    Parameters
    ----------
    components
        The number of ``b k`` terms (Renshaw and Haberman 2003), each with a walk of its own.
    smooth
        Make ``b`` a spline over age (after Delwarde, Denuit and Eilers 2007).
    rotate
        As life expectancy at birth rises from 80 to 102, turn ``b`` towards equal improvement
        at all ages below 70, leaving life expectancy as it is (Li, Lee and Gerland 2013).
    """

    components: Count = 1
    smooth: bool = False
    rotate: bool = False

    title = "Lee-Carter"

    def _check(self) -> None:
        super()._check()
        if self.rotate and self.components > 1:
            raise SettingsError("rotate turns a single b, so it needs components=1.")

    def _term_priors(self, ages: int) -> dict[str, Prior]:
        return lee_carter_priors(ages)

    def _terms(
        self, data: xr.Dataset, likelihood: Poisson, priors: dict[str, Prior]
    ) -> TensorVariable:
        if self.rotate:
            check_rotatable(data)
        rough = rough_terms(likelihood, self.components)
        near, constraints = likelihood.linearise(predictor(rough)), _constraints(rough["b"].values)
        if self.components == 1:
            rough, constraints = rough.squeeze("component", drop=True), constraints[0]
        else:
            pm.modelcontext(None).add_coord("component", rough["component"].values)

        spread = terms.scale("b_spread", priors)
        if self.components > 1:  # the later components may point anywhere
            spread = pt.concatenate(
                [spread[None], np.full(self.components - 1, 1 / data.sizes["age"])]
            )
        a = terms.age_level("a", near.guide(rough["a"]))
        b = terms.age_response(
            "b", near.guide(rough["b"], rough["k"]), spread, constraints, smooth=self.smooth
        )
        k = terms.period_index("k", near.guide(rough["k"], rough["b"]), priors)
        return a + (pt.dot(k.T, b) if self.components > 1 else k[:, None] * b)

    def _predictor(self, p: xr.Dataset) -> xr.DataArray:
        return predictor(p)

    def _future(self, p: xr.Dataset, noise: Noise) -> dict[str, xr.DataArray]:
        return {"k": noise.random_walk(last(p["k"]), p["drift"], p["sigma"])}

    def _project(self, p: xr.Dataset, case: Case, noise: Noise) -> xr.DataArray:
        if not self.rotate:
            return super()._project(p, case, noise)
        likelihood, k = self._likelihood(case.data), self._future(p, noise)["k"]
        start = likelihood.log_rates(p["a"] + p["b"] * last(p["k"]))
        plain = likelihood.log_rates(p["a"] + k * p["b"])
        turned = rotated(start, p["b"], plain.assign_coords(case.data.drop_dims("year").coords))
        return turned + likelihood.scatter(plain, p, noise) - likelihood.log_rates(plain)


def _constraints(b: Array) -> Array:
    """For each component, rows whose products with its ``b`` are 1, 0, 0, ...

    The first ``b`` sums to one. The later ones are pinned, in scale, sign and rotation, to the
    classical components, which says nothing about their shapes.
    """
    dual = np.vstack([np.ones(b.shape[1]), b[1:]])
    dual[1:] -= np.outer(dual[1:] @ b[0], dual[0])
    dual[1:] = np.linalg.solve(dual[1:] @ b[1:].T, dual[1:])
    return np.array([np.roll(dual, -j, axis=0) for j in range(len(b))])
