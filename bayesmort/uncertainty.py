"""Summing up a quantity's paths: intervals, probabilities, and the sources of its variance."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.errors import DataError, SettingsError
from bayesmort.grid import runs


def check_levels(levels: float | Sequence[float]) -> list[float]:
    """The probabilities inside central intervals, as a list."""
    values = np.atleast_1d(levels)
    if values.ndim > 1 or values.dtype.kind != "f" or not ((values > 0) & (values < 1)).all():
        raise SettingsError(f"levels must lie between 0 and 1, such as 0.95; got {levels!r}.")
    return values.tolist()


def _check_paths(values: xr.DataArray) -> None:
    if not isinstance(values, xr.DataArray) or "sample" not in values.dims:
        raise DataError(
            "Expected a quantity with a value for each path, over the dim 'sample', such as "
            "forecast.life_expectancy()."
        )


def summarise(
    values: xr.DataArray, *, levels: float | Sequence[float] = (0.8, 0.95)
) -> pd.DataFrame:
    """The median and central intervals of a quantity over its paths, a row for each other label.

    The columns are ``median``, then ``lower_80``, ``upper_80`` and so on for each of `levels`;
    ``upper_99`` is the 99.5% quantile. A deterministic forecast has no intervals: they are NaN.
    """
    _check_paths(values)
    quantiles = {"median": 0.5}
    for level in check_levels(levels):
        quantiles[f"lower_{100 * level:g}"] = (1 - level) / 2
        quantiles[f"upper_{100 * level:g}"] = (1 + level) / 2
    paths = values.transpose("sample", ...)
    table = np.quantile(paths.values.astype(float), list(quantiles.values()), axis=0)
    if len(paths) == 1:
        table[1:] = np.nan
    labels = [paths.get_index(dim) for dim in paths.dims[1:]]
    index = pd.MultiIndex.from_product(labels) if len(labels) > 1 else [*labels, [values.name]][0]
    return pd.DataFrame(table.reshape(len(table), -1).T, index, list(quantiles))


def probability(
    values: xr.DataArray,
    *,
    above: float | None = None,
    below: float | None = None,
    by: int | None = None,
) -> xr.DataArray:
    """The share of paths that have gone `above` a threshold, or `below` it, by each year.

    A path counts from the first year in which it passes, even if it falls back later. `by`
    chooses one year. For the chance of being past the threshold in a year, pass that year alone.
    """
    _check_paths(values)
    threshold = below if above is None else above
    if (above is None) == (below is None) or not isinstance(threshold, int | float | np.number):
        raise SettingsError("Give one threshold, as in above=90 or below=0.01.")
    if values.sizes["sample"] == 1:
        raise DataError("A deterministic forecast has one path, and so gives no probabilities.")
    passed, missing = values < threshold if above is None else values > threshold, values.isnull()
    if "year" in values.dims:
        passed, missing = passed.cumsum("year") > 0, missing.cumsum("year") > 0
    share = passed.mean("sample").where(~(missing & ~passed).any("sample"))
    if by is not None:
        years = values["year"].values.tolist() if "year" in values.dims else []
        if by not in years:
            raise DataError(f"by={by!r} is not among the values' years: {runs(years) or 'none'}.")
        share = share.sel(year=by)
    return share.rename("probability").drop_attrs(deep=False)


def split_variance(values: xr.DataArray, *, parameters: xr.DataArray | None = None) -> xr.Dataset:
    """The variance of a quantity over its paths, and where it comes from (our own).

    Parameters
    ----------
    values
        A quantity of a forecast, such as ``forecast.life_expectancy()``.
    parameters
        The same quantity of the same fit's ``forecast(uncertainty="parameters")``.

    Returns
    -------
    ``total``, and parts that add up to it. ``between_models`` is the variance of the means of an
    ensemble's members, and zero for one model. With `parameters` the rest is split into
    ``parameters``, the variance that is left when the future has no randomness of its own, and
    ``trend``, which that randomness adds. Without, the rest is ``within_models``.
    """
    within = _within_members(values)
    if values.sizes["sample"] == 1:
        raise DataError("A deterministic forecast has one path, and so no variance to split.")
    total = values.var("sample", skipna=False)
    parts = {"total": total, "between_models": (total - within).clip(min=0)}
    if parameters is None:
        return xr.Dataset(parts | {"within_models": within}).drop_attrs()
    known = _within_members(parameters)
    if known.sizes != within.sizes or not all(
        known.get_index(dim).equals(within.get_index(dim)) for dim in within.dims
    ):
        raise DataError("values and parameters must cover the same populations, sexes and years.")
    known = xr.ufuncs.minimum(within, known)  # sampling error can put it just above
    return xr.Dataset(parts | {"parameters": known, "trend": within - known}).drop_attrs()


def _within_members(values: xr.DataArray) -> xr.DataArray:
    """The mean squared distance of the paths from the mean of their own model."""
    _check_paths(values)
    if "member" not in values.coords or values["member"].dims != ("sample",):
        return values.var("sample", skipna=False)
    members = values["member"].values
    groups = [values.isel(sample=members == name) for name in np.unique(members)]
    squares = [group.var("sample", skipna=False) * group.sizes["sample"] for group in groups]
    return sum(squares[1:], squares[0]) / members.size
