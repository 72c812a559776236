"""The rates that a forecast starts from (Stoeldraijer 2019, chapter 5)."""

from collections.abc import Callable
from typing import Any, Literal, Self

import numpy as np
import xarray as xr

from bayesmort.errors import SettingsError
from bayesmort.forecasting.cases import usable_years
from bayesmort.grid import age_midpoints, has_counts, join, split, strata_of
from bayesmort.settings import Count, Settings
from bayesmort.smoothing.surfaces import KNOT_SPACING, smooth_over_age

Rule = Literal["fitted", "observed", "average", "smoothed"]


class JumpOff(Settings):
    """A rule for the rates of the origin year, to which the model's changes are applied.

    A string stands for the rule with its defaults, and ``"average:3"`` also sets `years`.
    Where the observed rate is zero or missing, the fitted one is used.

    Parameters
    ----------
    rule
        ``"fitted"``: the model's own rates. ``"observed"``: the last year's. ``"average"``: the
        mean log rate of the last `years` years, placed at their midpoint and carried to the
        origin by the model's mean trend. ``"interpolated"``: `accurate` in the first forecast
        year, giving way linearly to `robust` by forecast year `horizon`. These are the thesis's.
        ``"smoothed"``: the last year's, smoothed over age around the fitted rates (our own).
    """

    rule: Rule | Literal["interpolated"] = "fitted"
    years: Count = 5
    accurate: Rule = "observed"
    robust: Rule = "average"
    horizon: Count = 5

    @classmethod
    def parse(cls, value: Any) -> Self:
        if isinstance(value, str):
            rule, _, years = value.partition(":")
            if years and rule in ("fitted", "observed", "smoothed"):
                raise SettingsError(f"The jump-off {rule!r} takes no number of years.")
            value = {"rule": rule} | ({"years": years} if years else {})
        return super().parse(value)

    def __str__(self) -> str:
        if self.rule == "average":
            return f"average:{self.years}"
        return self.rule if self == JumpOff(rule=self.rule) else repr(self)

    def _offset(
        self, data: xr.Dataset, fitted: Callable[[list[int]], xr.DataArray], steps: xr.DataArray
    ) -> xr.DataArray | float:
        """What to add to the model's log rates. `fitted` gives these for years of `data`."""
        if self.rule != "interpolated":
            return self._of_rule(self.rule, data, fitted)
        weight = ((steps - 1) / (self.horizon - 1)).clip(max=1) if self.horizon > 1 else 1.0
        accurate, robust = (self._of_rule(r, data, fitted) for r in (self.accurate, self.robust))
        return (1 - weight) * accurate + weight * robust

    def _of_rule(
        self, rule: Rule, data: xr.Dataset, fitted: Callable[[list[int]], xr.DataArray]
    ) -> xr.DataArray | float:
        if rule == "fitted":
            return 0.0
        years = data["year"].values[usable_years(data)]
        ends = fitted([years[0], years[-1]])
        first, last = ends.isel(year=0, drop=True), ends.isel(year=1, drop=True)
        if rule == "smoothed":
            centre = last.mean("sample") if "sample" in last.dims else last
            start = centre + smoothed_ratio(data.isel(year=-1, drop=True), centre)
        else:
            last_rates = data["rate"].sel(year=years[-(self.years if rule == "average" else 1) :])
            logs = xr.ufuncs.log(last_rates.where(last_rates > 0))
            lag = (years[-1] - last_rates["year"]).where(logs.notnull())
            trend = (last - first) / (years[-1] - years[0])
            start = logs.mean("year") + trend * lag.mean("year")
        return (start - last).fillna(0)


def smoothed_ratio(observed: xr.Dataset, expected: xr.DataArray) -> xr.DataArray:
    """The log ratio of one year's rates to `expected` log rates, smoothed over age."""
    observed = observed.assign(expected=expected.reset_coords(drop=True))
    strata, parts = strata_of(observed), []
    for part in split(observed, strata):
        rate, logs = part["rate"], part["expected"].values
        if has_counts(part):
            values, exposure = part["deaths"].values, part["exposure"].values * np.exp(logs)
        else:
            values, exposure = np.log(rate.where(rate > 0).values) - logs, None
        ratio = np.full(rate.size, np.nan)
        if (rate > 0).sum() > 2:
            ratio = smooth_over_age(values, exposure, age_midpoints(part), KNOT_SPACING)
        parts.append(rate.copy(data=ratio).reset_coords(drop=True))
    return join(parts, observed, strata)
