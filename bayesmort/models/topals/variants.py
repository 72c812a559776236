"""The three TOPALS projections of de Beer, van der Gaag and Willekens (2007)."""

from typing import Literal

import xarray as xr

from bayesmort.errors import DataError, SettingsError
from bayesmort.files import Groups
from bayesmort.forecasting.cases import FEWEST_YEARS, Case, usable_years
from bayesmort.forecasting.model import Model
from bayesmort.forecasting.noise import Noise
from bayesmort.grid import subject
from bayesmort.inference.settings import Sampler
from bayesmort.models.indexes import fit_random_walk
from bayesmort.models.schedules import fill_gaps
from bayesmort.models.topals.base_period import (
    group_average,
    knot_ratios,
    members,
    smooth_standard,
    with_life_table_rates,
)
from bayesmort.models.topals.ratios import Knots, over_knots, spline
from bayesmort.settings import Positive, Share


class TOPALSVariants(Model):
    """``m(x, t) = r(x, t) standard(x, t)``, with ``r`` a linear spline through age-group averages.

    The standard is the unweighted average of the reference. Without a reference it is the
    population itself, and variant 2 is variant 3. There is one path and no interval. All options
    are published. Our own are the smoothing of the standard over age, and taking the pace at a
    knot from its age group's mean rate, where the paper averages the paces of single ages.

    Parameters
    ----------
    variant
        1: the standard stays as in the last year, and the ratios change as `changes` says.
        2: the standard's log rates go on at their mean past change, a spline over age.
        3: the population's own log rates do; the reference only lends its smooth shape.
    changes, by
        Factors by knot age that the ratios are multiplied by in the year `by` (eq. 5). They grow
        at a constant rate until then, and stay after it (our own).
    convergence
        The share of the distance from the ratios to 1 that is closed each year (eq. 13).
    knots
        By default 0, 5, 15, ..., 75, 90.
    """

    variant: Literal[1, 2, 3] = 2
    changes: dict[int, Positive] | None = None
    by: int | None = None
    convergence: Share = 0.0
    knots: Knots | None = None

    title = "TOPALS variants"
    takes_reference = True

    def _check(self) -> None:
        if bool(self.changes) != (self.by is not None):
            raise SettingsError("changes and by go together: changes={40: 0.5, 80: 0.7}, by=2050.")
        if self.variant == 1 and not (self.changes or self.convergence):
            raise SettingsError("Variant 1 projects assumptions: give changes, or convergence.")
        if self.variant == 3 and self.convergence:
            raise SettingsError("In variant 3 a population is its own standard: no convergence.")

    def _estimate(self, case: Case, sampler: Sampler, progress: bool) -> Groups:
        if self.by is not None and self.by <= case.origin:
            raise SettingsError(f"by={self.by} is not after the data's last year, {case.origin}.")
        if self.convergence and case.reference is None:
            raise DataError("convergence is towards the average of a reference; give one.")
        shape = smooth_standard(members(case))
        own = common = fill_gaps(
            knot_ratios(with_life_table_rates(case.data), shape, self.knots, "averages")
        )
        if self.variant != 3 and case.reference is not None:
            average = group_average(with_life_table_rates(case.reference), "equal", "rate")
            if usable_years(average).sum() < FEWEST_YEARS:
                raise DataError(
                    f"The reference of {subject(case.data)} needs at least {FEWEST_YEARS} "
                    "years of data."
                )
            common = fill_gaps(knot_ratios(average, shape, self.knots, "averages"))
        drift = fit_random_walk(xr.ufuncs.log(common))["drift"]
        trend = drift * (common["year"] - case.origin)
        common = xr.ufuncs.exp(fill_gaps(xr.ufuncs.log(common) - trend, "year") + trend)
        estimates = {
            "standard": spline(common, case.data) * shape,
            "risk_ratio": own / common,
            "drift": drift * (self.variant != 1),
        }
        return {"constant_data": xr.Dataset(estimates)}

    def _fitted(self, p: xr.Dataset, case: Case) -> xr.DataArray:
        return xr.ufuncs.log(spline(p["risk_ratio"], case.data) * p["standard"])

    def _project(self, p: xr.Dataset, case: Case, noise: Noise) -> xr.DataArray:
        last = p.isel(year=-1, drop=True)
        ratios = 1 + (last["risk_ratio"] - 1) * (1 - self.convergence) ** noise.steps
        logs = self._fitted(last.assign(risk_ratio=ratios), case)
        logs = logs + spline(p["drift"], case.data) * noise.steps
        if not self.changes or self.by is None:
            return logs
        reached = (noise.steps / (self.by - case.origin)).clip(max=1)
        return logs + reached * xr.ufuncs.log(spline(over_knots(self.changes), case.data))
