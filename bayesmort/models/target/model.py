"""The target approach of the statistical offices of the United Kingdom and Ireland."""

from typing import Annotated

import numpy as np
import xarray as xr
from pydantic import Field

from bayesmort.errors import SettingsError
from bayesmort.files import Groups
from bayesmort.forecasting.cases import Case
from bayesmort.forecasting.model import Model
from bayesmort.forecasting.noise import Noise
from bayesmort.inference.settings import Sampler
from bayesmort.settings import Count
from bayesmort.smoothing.surfaces import improvement_rates, smooth

YearlyFall = Annotated[float, Field(ge=-0.2, le=0.2)]

_USUAL_YEARS = 25


class TargetImprovement(Model):
    """Each age's yearly improvement moves in a straight line from today's to a long-term rate.

    The target is an assumption, so the forecast is one path. Stoeldraijer (2019, Table 2.3.1)
    lists the offices' settings; the defaults are the United Kingdom's of 2009. Today's rates
    and improvement come from `smooth` (our own). See `Model` for more.

    Parameters
    ----------
    rate
        The yearly fall in death rates in the long term: 0.015 for 1.5%. A dict by age is
        interpolated, and held level outside its ages (our own).
    by
        The year from which it holds in full; by default the 25th of the forecast.
    recent
        Today's improvement is the mean over this many last years, or all if there are fewer
        (our own).
    cohorts_before
        Those born before this year take today's improvement along as they age, in place of that
        of the age they reach. The United Kingdom converges partly by cohort.
    """

    rate: YearlyFall | Annotated[dict[int, YearlyFall], Field(min_length=1)] = 0.01
    by: int | None = None
    recent: Count = 5
    cohorts_before: int | None = None

    title = "Target improvement"

    def _estimate(self, case: Case, sampler: Sampler, progress: bool) -> Groups:
        if self.by is not None and self.by <= case.origin:
            raise SettingsError(
                f"by={self.by} is not after the last year of the data, {case.origin}."
            )
        rates = smooth(case.data)
        ends = rates.isel(year=[max(rates.sizes["year"] - 1 - self.recent, 0), -1])
        today = improvement_rates(ends).squeeze("year", drop=True)
        return {"constant_data": xr.Dataset({"smoothed_rate": rates, "improvement": today})}

    def _fitted(self, p: xr.Dataset, case: Case) -> xr.DataArray:
        return xr.ufuncs.log(p["smoothed_rate"])

    def _project(self, p: xr.Dataset, case: Case, noise: Noise) -> xr.DataArray:
        ages, today = p["age"], p["improvement"]
        if self.cohorts_before is not None:
            then = ages - noise.steps
            carried = then.copy(data=np.interp(then, ages, today))
            by_cohort = (noise.years - ages < self.cohorts_before) & (then >= ages.values[0])
            today = carried.where(by_cohort, today)
        knots = sorted(self.rate.items()) if isinstance(self.rate, dict) else [(0, self.rate)]
        target = ages.copy(data=np.interp(ages, *np.transpose(knots)))
        span = _USUAL_YEARS if self.by is None else self.by - case.origin
        improvement = today + (noise.steps / span).clip(max=1) * (target - today)
        start = self._fitted(p, case).isel(year=-1, drop=True)
        return start + xr.ufuncs.log1p(-improvement).cumsum("year")
