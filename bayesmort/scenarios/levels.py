"""Scenarios that multiply death rates by stated amounts."""

from typing import Annotated

import xarray as xr
from pydantic import Field

from bayesmort.errors import SettingsError
from bayesmort.forecasting.forecast import Forecast
from bayesmort.models.schedules import Scale, from_scale, to_scale
from bayesmort.models.topals.ratios import apply_ratios
from bayesmort.scenarios.base import Age, Ages, Scenario, Year, age_words, at_ages, percent
from bayesmort.settings import Positive

_WHAT = {"rate": "death rates", "probability": "death probabilities"}


def _multiplied(rates: xr.DataArray, factor: xr.DataArray, on: Scale) -> xr.DataArray:
    """Cells whose factor is one keep their rate exactly."""
    return rates.where(factor == 1, from_scale(to_scale(rates, on) * factor, on))


class Shock(Scenario):
    """A sudden change in mortality, for good or for some years.

    Solvency II's longevity shock is ``Shock(change=-0.2, on="probability")``. See `Scenario` for
    the other options.

    Parameters
    ----------
    change
        -0.2 for a fall of 20%, 0.15 for a rise of 15%.
    end
        The last year of the full shock; by default it lasts.
    half_time
        After `end` the change halves every so many years, in place of vanishing at once.
    ages
        First and last, both included; None, or an age past the oldest, leaves that end open.
    on
        Change the death ``"rate"``, or the one-year ``"probability"`` of dying.
    """

    change: Annotated[float, Field(gt=-1)]
    end: Year | None = None
    half_time: Positive | None = None
    ages: Ages | None = None
    on: Scale = "rate"

    kind = "shock"

    def _check(self) -> None:
        super()._check()
        if self.half_time is not None and self.end is None:
            raise SettingsError("half_time needs end, the last year before the shock fades.")

    def _changed(self, forecast: Forecast) -> xr.DataArray:
        rates = forecast.rates
        size = self._during(rates, self.end).astype(float)
        if self.half_time is not None and self.end is not None:
            fading = 0.5 ** ((rates["year"] - self.end).clip(min=0) / self.half_time)
            size = self._during(rates) * fading
        factor = 1 + self.change * size * at_ages(rates, self.ages, "Shock")
        return _multiplied(rates, factor, self.on)

    def _words(self) -> str:
        words = (
            f"{_WHAT[self.on]}{age_words(self.ages)} are {percent(self.change)} "
            f"{'lower' if self.change < 0 else 'higher'} than forecast"
            f"{self._period(self.end) or ' in every year'}"
        )
        if self.half_time is not None:
            years = "year" if self.half_time == 1 else f"{self.half_time:g} years"
            words += f", and the gap then halves every {years}"
        return words


class RiskRatios(Scenario):
    """Mortality relative to the forecast's, given at a few ages and linear between (TOPALS).

    See `Scenario` for the other options.

    Parameters
    ----------
    ratios
        The ratio at each knot age, such as ``{40: 0.7, 90: 1.0}``; level beyond the outer knots.
    by
        The year in which the ratios hold in full, after moving evenly from one on the log scale.
        By default they hold at once.
    on
        Multiply the death ``"rate"``, or the one-year ``"probability"`` of dying.
    """

    ratios: Annotated[dict[Age, Positive], Field(min_length=1)]
    by: Year | None = None
    on: Scale = "rate"

    kind = "risk-ratios"

    def _changed(self, forecast: Forecast) -> xr.DataArray:
        rates = forecast.rates
        ones = xr.ones_like(rates["age"], dtype=float)
        factor = apply_ratios(ones, self.ratios) ** self._ramp(rates, self.by)
        return _multiplied(rates, factor, self.on)

    def _words(self) -> str:
        ratios = ", ".join(f"{percent(r)} at age {x}" for x, r in sorted(self.ratios.items()))
        verb = f"are{self._period()}" if self.by is None else f"move{self._period()} to"
        by = "" if self.by is None else f" by {self.by}"
        return f"{_WHAT[self.on]} {verb} these shares of the forecast's{by}: {ratios}"
