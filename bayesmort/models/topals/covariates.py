"""Rates by category of a covariate, such as education (de Beer and others 2007, section 6)."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from bayesmort.errors import SettingsError
from bayesmort.grid import in_order
from bayesmort.models.schedules import Schedule, as_schedule, fill_gaps, match_labels
from bayesmort.models.topals.ratios import Ratios, over_knots, spline

ByCategory = Mapping[str, float | Ratios | None] | xr.DataArray


def balance_ratios(
    ratios: ByCategory, shares: ByCategory, *, dim: str = "category"
) -> xr.DataArray:
    """Risk ratios over `dim` and ``knot`` whose mean, weighted by `shares`, is 1 (eq. 28).

    A category whose ratio is None (or NaN at every knot) gets the one that balances the others
    (eq. 30), and 1 where it has no members. If all are given, they are divided by their weighted
    mean, which keeps their proportions (our own).

    Parameters
    ----------
    ratios, shares
        For each category a number, or a dict of knot ages and numbers. Or DataArrays over `dim`,
        ``age`` and any other dims. The shares add up to 1 at each age.
    """
    risks, parts = _by_category(ratios, dim, "ratios"), _by_category(shares, dim, "shares")
    if {*risks[dim].values} != {*parts[dim].values}:
        raise SettingsError(
            f"ratios has the categories {risks[dim].values.tolist()}, but shares has "
            f"{parts[dim].values.tolist()}."
        )
    knots = np.union1d(risks["knot"], parts["knot"])
    risks, parts = (fill_gaps(x.reindex(knot=knots)) for x in (risks, parts))
    parts = match_labels(parts, risks, "shares")
    _refuse(~(abs(parts.sum(dim, skipna=False) - 1) < 1e-6), "The shares do not add up to 1")
    _refuse(risks.isnull().sum(dim) > 1, "More than one category has no ratio")
    given = (risks * parts).sum(dim)
    risks = risks.where(risks.notnull(), ((1 - given) / parts.where(parts > 0)).fillna(1))
    _refuse(risks < 0, "The given ratios account for more than all deaths")
    return _balanced(risks, parts, dim).transpose(dim, ..., "knot").rename("risk_ratio")


def split_by_category(
    rates: Schedule, ratios: ByCategory, shares: ByCategory, *, dim: str = "category"
) -> xr.DataArray:
    """`rates` for each category, over a new `dim` (eq. 27). See `balance_ratios` for the options.

    The categories' rates, weighted by their shares, add up to `rates` at every age, between the
    knots too. Call it again with another `dim` for a second, independent covariate (eq. 26).
    """
    rates = as_schedule(rates)
    if dim in rates.coords or dim in rates.dims:
        raise SettingsError(f"The rates already have a {dim!r}; name the new one with dim=.")
    risks, parts = (
        spline(match_labels(values, rates, "ratios and shares"), rates)
        for values in (balance_ratios(ratios, shares, dim=dim), _by_category(shares, dim, "shares"))
    )
    split = rates * _balanced(risks, match_labels(parts, risks, "shares"), dim)
    return in_order(split).rename("rate")


def _balanced(risks: xr.DataArray, parts: xr.DataArray, dim: str) -> xr.DataArray:
    mean = (risks * parts).sum(dim)
    if not (mean > 0).all():
        raise SettingsError("At some age every category with members has a ratio of 0.")
    return risks / mean


def _by_category(values: ByCategory, dim: str, what: str) -> xr.DataArray:
    """Over `dim` and ``knot``. A value without ages stands at one knot, and so at all ages."""
    if isinstance(values, xr.DataArray) and dim in values.indexes:
        aged = {"age", "knot"} & {*values.dims}
        return over_knots(values if aged else values.expand_dims(knot=[0.0]), what)
    if not isinstance(values, Mapping) or all(value is None for value in values.values()):
        raise SettingsError(f"{what} must be a dict by category, or a DataArray over {dim!r}.")
    given = {
        name: over_knots(value if isinstance(value, Mapping | xr.DataArray) else {0: value}, what)
        for name, value in values.items()
        if value is not None
    }
    joined = xr.concat(list(given.values()), xr.Variable(dim, list(given)), join="outer")
    return joined.reindex({dim: list(values)})


def _refuse(bad: xr.DataArray, fault: str) -> None:
    if bad.any():
        age = bad["knot"].values[np.nonzero(bad.values)[bad.get_axis_num("knot")][0]]
        raise SettingsError(f"{fault} at age {age:g}.")
