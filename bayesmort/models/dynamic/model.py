"""The dynamic improvement model (our own): ROMI's two ideas as a generative model of the deaths."""

from typing import Annotated

import numpy as np
import pymc as pm
import xarray as xr
from pydantic import Field

from bayesmort.files import Groups
from bayesmort.forecasting.cases import Case
from bayesmort.forecasting.model import Observations
from bayesmort.forecasting.noise import Noise
from bayesmort.forecasting.shocks import Shocks
from bayesmort.grid import has_counts
from bayesmort.inference.settings import Sampler
from bayesmort.models.bayesian.base import BayesianModel
from bayesmort.models.bayesian.likelihoods import NegativeBinomial, Normal
from bayesmort.models.dynamic.collapsed import sample_collapsed
from bayesmort.models.dynamic.equations import dynamic_improvement
from bayesmort.models.dynamic.fine_structure import COHORT_SD
from bayesmort.models.dynamic.linearised import TYPICAL, LinearisedModel
from bayesmort.models.dynamic.process import Process
from bayesmort.priors import Prior


class DynamicImprovement(BayesianModel):
    """Improvement rates that wander around a long-run rate, and age with their cohorts.

    The long-run rate is shared by women and men and learnt from the reference, if there is one.
    The sexes are fitted together and keep near their recent gap. docs/models.md has the
    equations. See `Model` for ``shocks`` and ``window``, whose defaults differ here.

    Parameters
    ----------
    persistence
        The share of this year's improvement beyond the long-run rate that is left next year.
    """

    shocks: Shocks = "transitory"
    window: Annotated[int, Field(ge=1, le=100)] = 40  # the cost grows with its cube
    persistence: Annotated[float, Field(ge=0, lt=1)] = 0.9

    title = "Dynamic improvement"
    takes_reference = True
    _all_reference_sexes = True

    def _default_priors(self, ages: int) -> dict[str, Prior]:
        spreads = {"pace_sigma": 0.3, "pattern_sigma": 0.3, "year_sigma": 0.5}
        return {
            name: Prior("LogNormal", mu=np.log(TYPICAL[name]), sigma=sd)
            for name, sd in spreads.items()
        }

    def _joint(self, data: xr.Dataset, reference: xr.Dataset | None) -> tuple[str, ...]:
        return (
            ("sex",) if "sex" in data.dims and {"female", "male"} <= {*data["sex"].values} else ()
        )

    def _linearised(self, case: Case) -> LinearisedModel:
        return LinearisedModel.of(_by_sex(case.data), case.reference, self.persistence)

    def _build(self, case: Case) -> pm.Model:
        return dynamic_improvement(self._linearised(case), self._priors(case.data))

    def _results(self, case: Case, draws: Groups, sampler: Sampler, progress: bool) -> Groups:
        return draws | {"constant_data": _as_case(self._linearised(case).constants, case)}

    def _estimate(self, case: Case, sampler: Sampler, progress: bool) -> Groups:
        """Far faster than sampling `_build`, because it takes the likelihood to be normal."""
        changed = self._build.__qualname__ != "DynamicImprovement._build"  # by a subclass
        if sampler.method == "pymc" or changed:
            return super()._estimate(case, sampler, progress)
        linearised = self._linearised(case)
        groups = sample_collapsed(linearised, self._priors(case.data), sampler, progress)
        found = {"posterior": groups["posterior"], "constant_data": linearised.constants}
        return groups | {name: _as_case(group, case) for name, group in found.items()}

    def _fitted(self, p: xr.Dataset, case: Case) -> xr.DataArray:
        return _with_total(_log_rates(p, p["theta"], p["cohort_effect"]), case.data)

    def _project(self, p: xr.Dataset, case: Case, noise: Noise) -> xr.DataArray:
        process = Process(p["knot"].values, p.sizes.get("sex", 1), self.persistence)
        like = p["deviation"].transpose("sample", ..., "knot")
        samples, years = like.sizes["sample"], noise.years.size

        def normal(size: int, sigma: str) -> np.ndarray:
            draws = noise.process(noise.years, xr.DataArray(np.empty(size))).values
            return draws.swapaxes(0, 1) * p[sigma].values[:, None]

        state = np.hstack(
            [
                p[x].transpose(*like.dims).values.reshape(samples, -1)
                for x in ("deviation", "surplus")
            ]
        )
        steps = (
            normal(2 * process.size, "pattern_sigma") @ process.pattern_steps.T
            + normal(1, "pace_sigma") * process.pace_step
        )
        shocks = (
            normal(process.size, "pattern_sigma") @ process.pattern_shocks.T
            + normal(1, "year_sigma") * process.year_shock
        )
        moves = (np.array(process.run(state, steps, years)[0]) + shocks).reshape(years, *like.shape)
        theta = xr.DataArray(moves, {**like.coords, "year": noise.years}, ("year", *like.dims))
        theta += p["baseline"] - p["long_run"] * noise.steps

        born = {"cohort": np.arange(int(p["cohort"][0]), int(p["cohort"][-1]) + years + 1)}
        error = p["cohort_error"].reindex(born, fill_value=COHORT_SD)
        cohorts = p["cohort_effect"].reindex(born, fill_value=0) + error * noise.parameter(error)
        eta = _log_rates(p, theta, cohorts) + p["shape_error"] * noise.parameter(p["shape_error"])
        return _with_total(_likelihood(case.data).scatter(eta, p, noise), case.data)

    def _observations(self, p: xr.Dataset, case: Case) -> Observations:
        data = case.data.sel(sex=p["sex"]) if "sex" in p.dims else case.data
        return _likelihood(data).observations(
            lambda: _log_rates(p, p["theta"], p["cohort_effect"]), p
        )


def _by_sex(data: xr.Dataset) -> xr.Dataset:
    """With a ``sex`` dim of women and then men, or of the one sex that there is."""
    if "sex" in data.dims:
        return data.sel(sex=["female", "male"])
    return data.drop_vars("sex", errors="ignore").expand_dims(sex=["one"])


def _as_case(group: xr.Dataset, case: Case) -> xr.Dataset:
    """Without the ``sex`` dim that `_by_sex` gave to a single sex."""
    return group if "sex" in case.data.dims else group.squeeze("sex", drop=True)


def _likelihood(data: xr.Dataset) -> NegativeBinomial | Normal:
    return NegativeBinomial(data) if has_counts(data) else Normal(data)


def _log_rates(p: xr.Dataset, theta: xr.DataArray, cohorts: xr.DataArray) -> xr.DataArray:
    by_cell = cohorts.sel(cohort=theta["year"] - p["age"]).drop_vars("cohort")
    spline = xr.dot(theta.transpose("sample", ...), p["basis"], dim="knot", optimize=True)
    return spline + (by_cell * p["in_cohorts"] + p["shape"])


def _with_total(log_rates: xr.DataArray, data: xr.Dataset) -> xr.DataArray:
    """On the sexes of `data`. A total beside women and men is their mean, as last weighted."""
    if "sex" not in data.dims:
        return log_rates
    if "total" in data["sex"]:
        size = data["exposure"] if has_counts(data) else xr.ones_like(data["rate"])
        size = size.sel(sex=log_rates["sex"]).reindex(year=log_rates["year"], method="nearest")
        share = (size / size.sum("sex", skipna=False)).fillna(0.5).reset_coords(drop=True)
        total = xr.ufuncs.log((xr.ufuncs.exp(log_rates) * share).sum("sex"))
        log_rates = xr.concat([log_rates, total.expand_dims(sex=["total"])], "sex")
    return log_rates.sel(sex=data["sex"].values)
