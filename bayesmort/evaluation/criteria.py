"""Accuracy, robustness, subjectivity and plausibility, as in Stoeldraijer (2019, section 4.2.2)."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd
import xarray as xr

from bayesmort.data.selection import select
from bayesmort.errors import DataError, SettingsError
from bayesmort.forecasting.cases import Reference
from bayesmort.forecasting.fit import Fit
from bayesmort.forecasting.forecast import Forecast
from bayesmort.forecasting.jump_off import JumpOff
from bayesmort.forecasting.model import Model
from bayesmort.lifetables.tables import life_expectancy


def goodness_of_fit(fit: Fit) -> xr.Dataset:
    """``explanation_ratio``, ``rmse`` and ``mape`` (in percent) of the fitted log rates.

    The explanation ratio is the share of the variance around each age's mean that the model
    explains (Li and Lee 2005). Cells without deaths, and years set aside, are left out.
    """
    rate = fit.data["rate"]
    observed = xr.ufuncs.log(rate.where((rate > 0) & ~fit.set_aside))
    errors = xr.ufuncs.log(fit.fitted_rates).mean("sample") - observed
    observed, cells = observed.where(errors.notnull()), ["year", "age"]
    squares = (errors**2).mean(cells)
    return xr.Dataset(
        {
            "explanation_ratio": 1
            - squares / ((observed - observed.mean("year")) ** 2).mean(cells),
            "rmse": squares**0.5,
            "mape": 100 * abs(errors / observed.where(observed != 0)).mean(cells),
        }
    )


def period_sensitivity(
    model: Model,
    data: xr.Dataset,
    *,
    periods: Sequence[tuple[int, int]],
    year: int,
    age: int = 0,
    jump_off: str | JumpOff = "fitted",
    **fit_options: Any,
) -> xr.Dataset:
    """The central ``life_expectancy`` in `year` from each fitting period, and its ``spread``.

    The spread is the standard deviation over the periods; a robust method has a small one.
    """
    parts = {f"{period[0]}-{period[1]}": select(data, years=period) for period in periods}
    fits = {name: model.fit(part, **fit_options) for name, part in parts.items()}
    return _spread(fits, "period", year, age, jump_off)


def reference_sensitivity(
    model: Model,
    data: xr.Dataset,
    *,
    references: Mapping[str, Reference],
    year: int,
    age: int = 0,
    jump_off: str | JumpOff = "fitted",
    **fit_options: Any,
) -> xr.Dataset:
    """The central ``life_expectancy`` in `year` with each reference group, and its ``spread``."""
    fits = {
        name: model.fit(data, reference=group, **fit_options) for name, group in references.items()
    }
    return _spread(fits, "reference", year, age, jump_off)


def _spread(fits: dict[str, Fit], dim: str, year: int, age: int, rule: str | JumpOff) -> xr.Dataset:
    if len(fits) < 2:
        raise SettingsError(f"A sensitivity needs at least two different {dim}s.")
    forecasts = (
        fit.forecast(until=year, jump_off=rule, uncertainty="none") for fit in fits.values()
    )
    values = [forecast.life_expectancy(age=age, year=year).mean("sample") for forecast in forecasts]
    expectancy = xr.concat(values, pd.Index(list(fits), name=dim, dtype=object))
    return xr.Dataset({"life_expectancy": expectancy, "spread": expectancy.std(dim)})


def dispersion(forecast: Forecast, *, age: int = 0) -> xr.DataArray:
    """The standard deviation of life expectancy across populations, in past and future years.

    It falls where a forecast converges. The future's is that of the populations' medians.
    """
    if forecast.rates.sizes.get("population", 1) < 2:
        raise DataError("Dispersion compares populations, and this forecast has only one.")
    past = life_expectancy(forecast.observed, age=age)
    future = forecast.life_expectancy(age=age).median("sample")
    return (
        xr.concat([past, future], "year")
        .std("population", ddof=1, skipna=False)
        .rename("dispersion")
    )
