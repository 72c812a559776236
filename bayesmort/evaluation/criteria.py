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
from bayesmort.forecasting.model import Model
from bayesmort.forecasting.noise import choose_seed
from bayesmort.forecasting.recommended import fit_and_forecast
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
    model: Model | str,
    data: xr.Dataset,
    *,
    periods: Sequence[tuple[int, int]],
    year: int,
    age: int = 0,
    **options: Any,
) -> xr.Dataset:
    """The central ``life_expectancy`` in `year` from each fitting period, and its ``spread``.

    The spread is the sample standard deviation over the periods; a robust method has a small one.
    `options` are those of `Model.fit` and `Fit.forecast`, such as ``reference`` and ``jump_off``.
    """
    parts = [(period, select(data, years=period)) for period in periods]
    inputs = {f"{first}-{last}": {"data": part} for (first, last), part in parts}
    return _sensitivity(model, inputs, "period", year, age, options)


def reference_sensitivity(
    model: Model | str,
    data: xr.Dataset,
    *,
    references: Mapping[str, Reference],
    year: int,
    age: int = 0,
    **options: Any,
) -> xr.Dataset:
    """As `period_sensitivity`, over `references`: a dict of names and reference groups."""
    if isinstance(references, xr.Dataset) or not isinstance(references, Mapping):
        raise SettingsError("references must be a dict of names and reference groups.")
    inputs = {name: {"data": data, "reference": group} for name, group in references.items()}
    return _sensitivity(model, inputs, "reference", year, age, options)


def _sensitivity(
    model: Model | str,
    inputs: Mapping[str, Mapping[str, Any]],
    dim: str,
    year: int,
    age: int,
    options: dict[str, Any],
) -> xr.Dataset:
    if len(inputs) < 2:
        raise SettingsError(f"A sensitivity needs at least two different {dim}s.")
    shared = {"until": year, "uncertainty": "none", "seed": choose_seed(options.get("seed"))}
    forecasts = (
        fit_and_forecast(Model.parse(model), **{**options, **shared, **own})
        for own in inputs.values()
    )
    values = [forecast.life_expectancy(age=age, year=year).mean("sample") for forecast in forecasts]
    expectancy = xr.concat(values, pd.Index(list(inputs), name=dim, dtype=object))
    return xr.Dataset({"life_expectancy": expectancy, "spread": _spread(expectancy, dim)})


def population_spread(forecast: Forecast, *, age: int = 0) -> xr.DataArray:
    """The sample standard deviation of life expectancy across populations, past and future.

    It falls where the populations converge. The future's is that of their medians.
    """
    if forecast.rates.sizes.get("population", 1) < 2:
        raise DataError("This spread compares populations, and the forecast has only one.")
    past = life_expectancy(forecast.observed, age=age)
    future = forecast.life_expectancy(age=age).median("sample")
    return _spread(xr.concat([past, future], "year"), "population")


def _spread(expectancy: xr.DataArray, dim: str) -> xr.DataArray:
    """The thesis's formulas divide by ``n``, but its tables by ``n - 1``, as this does."""
    return expectancy.std(dim, ddof=1, skipna=False).rename("spread")
