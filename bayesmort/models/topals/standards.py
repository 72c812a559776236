"""Standard schedules: the average of several populations, and a best-practice target."""

from collections.abc import Mapping
from typing import Literal

import numpy as np
import xarray as xr

from bayesmort.errors import DataError, SettingsError, check_choice
from bayesmort.grid import age_span, age_widths, first_cell, in_order
from bayesmort.lifetables.solving import solve_for_expectancy
from bayesmort.lifetables.tables import table_rates
from bayesmort.models.schedules import (
    Scale,
    Schedule,
    as_schedule,
    from_scale,
    match_labels,
    require_adjoining,
    to_scale,
)


def average_standard(
    data: Schedule,
    *,
    weights: Literal["size", "equal"] | Mapping[str, float] | xr.DataArray = "size",
    on: Scale = "rate",
) -> xr.DataArray:
    """The weighted mean of the schedules over ``population``, passing over missing cells.

    Parameters
    ----------
    weights
        ``"size"``: each population's total exposure in that year and sex (2012). ``"equal"``
        (2007). Or a weight for each population's name (our own).
    on
        Average the ``"rate"`` (2007), or the one-year ``"probability"`` of dying (2012).
    """
    rates = as_schedule(data)
    if "population" not in rates.dims:
        raise DataError("An average needs several populations; bayesmort.combine joins them.")
    if isinstance(weights, Mapping):
        weights = xr.DataArray(list(weights.values()), {"population": list(weights)})
    elif not isinstance(weights, xr.DataArray):
        check_choice("weights", weights, ("size", "equal"))
        if weights == "equal":
            weights = xr.DataArray(1.0)
        elif isinstance(data, xr.Dataset) and "exposure" in data:
            weights = data["exposure"].sum("age")
        else:
            raise DataError("Weighting by size needs exposures. Give weights, or weights='equal'.")
    shares = match_labels(weights, rates, "weights")
    if shares.dtype.kind not in "iuf" or not ((shares >= 0) & (shares < np.inf)).all():
        raise SettingsError("weights must be finite numbers that are not negative.")
    if not shares.any():
        raise SettingsError("weights must not all be zero.")
    total = shares.where(rates.notnull(), 0).sum("population")
    mean = (to_scale(rates, on) * shares).sum("population") / total.where(total > 0)
    return in_order(from_scale(mean, on)).rename("rate")


def best_practice_target(
    rates: Schedule, life_expectancy: float | xr.DataArray, *, on: Scale = "probability"
) -> xr.DataArray:
    """`rates` times the one factor at all ages that gives `life_expectancy` at the first age.

    De Beer (2012) scales the death probabilities of Japanese women to 99.6 years. The last age
    group must be open; ``life_table(data, extend_to=110)["mx"]`` makes it so. Zeros stay, and
    the oldest ages are closed as in `life_table` if they are missing or end without deaths.

    Parameters
    ----------
    life_expectancy
        A number, or a DataArray of any dims.
    on
        Scale the one-year ``"probability"`` of dying (the paper's), or the ``"rate"`` (our own).
    """
    rates = as_schedule(rates)
    require_adjoining(rates, "A target")
    if np.isfinite(age_widths(rates)[-1]):
        raise DataError(
            f"A target needs an open last age group, but the ages are {age_span(rates)}. "
            "life_table(data, extend_to=110)['mx'] has one."
        )
    rates = table_rates(rates).drop_attrs()
    if (missing := rates.isnull()).any():
        raise DataError(f"A target needs whole schedules, but lacks {first_cell(missing)}.")
    goal = xr.DataArray(life_expectancy)
    if goal.dtype.kind not in "iuf" or not ((goal > 0) & (goal < np.inf)).all():
        raise SettingsError(f"life_expectancy must be positive, not {life_expectancy!r}.")
    goal, values = match_labels(goal, rates, "life_expectancy"), to_scale(rates, on)
    for _ in range(30):
        # Along this direction log rates move as they do when the scaled values are multiplied.
        direction = (rates / values).fillna(0)
        with np.errstate(divide="ignore"):
            k = solve_for_expectancy(xr.ufuncs.log(rates), direction, goal)
        values = values * np.exp(k.where(abs(k) < 50))
        rates = from_scale(values, on)
        if not (abs(k) > 1e-6).any():
            break
    if (missed := ~(abs(k) <= 1e-6)).any():
        raise DataError(
            f"No multiple of these rates gives a life expectancy of {goal.where(missed).max():g}."
        )
    return in_order(rates).rename("rate")
