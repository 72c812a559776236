"""What every Dataset of deaths, exposures and rates must satisfy."""

import numpy as np
import xarray as xr

from bayesmort import limits
from bayesmort.errors import DataError, unknown
from bayesmort.grid import (
    DIMS,
    SEXES,
    age_coords,
    age_label,
    age_widths,
    first_cell,
    has_counts,
)

VARIABLES = ("deaths", "exposure", "rate")


def validate(data: xr.Dataset) -> xr.Dataset:
    """Check `data` and return them in standard form.

    The standard form has its dims in order, ages and years sorted, missing years present as
    NaN, ``age_width`` on the ages, and ``rate`` equal to deaths over exposure where there are
    counts. Periods longer than a year have a coordinate ``year_width``.
    """
    if isinstance(data, xr.DataArray):
        data = xr.Dataset({"rate": data}, attrs=data.attrs)
    if not isinstance(data, xr.Dataset):
        raise DataError(
            f"Expected an xarray Dataset, not a {type(data).__name__}. "
            "bayesmort.read turns files and DataFrames into one."
        )
    if not has_counts(data) and "rate" not in data:
        found = ", ".join(map(str, data.data_vars)) or "nothing"
        raise DataError(f"The data need 'deaths' and 'exposure', or 'rate'; they hold {found}.")
    data = _checked_grid(data[["deaths", "exposure"] if has_counts(data) else ["rate"]])
    for name, values in data.items():
        if values.dtype.kind not in "iuf":
            raise DataError(f"{name!r} must hold numbers, not values of type {values.dtype}.")
        for fault, cells in (
            ("Negative", values.values < 0),
            ("Infinite", np.isinf(values.values)),
        ):
            if cells.any():
                raise DataError(f"{fault} {name} at {first_cell(values.copy(data=cells))}.")
    dims = {dim: data.sizes[dim] for dim in DIMS if dim in data.dims}
    arrays = {str(name): data.variables[name].set_dims(dims).values for name in data}
    if has_counts(data):
        deaths, exposure = arrays["deaths"], arrays["exposure"]
        if (impossible := (deaths > 0) & (exposure == 0)).any():
            cell = first_cell(xr.DataArray(impossible, data.coords, dims))
            raise DataError(f"Deaths without any exposure at {cell}.")
        arrays["rate"] = deaths / np.where(exposure > 0, exposure, np.nan)
    if np.isnan(arrays["rate"]).all():
        raise DataError("The data have no cell with a known death rate.")
    variables = {name: (tuple(dims), np.require(x, float, "W")) for name, x in arrays.items()}
    return xr.Dataset(variables, data.coords, data.attrs)


def check_plausible(data: xr.Dataset) -> None:
    """Refuse rates on another scale. Rates above 1 are real only in few, very old, cells."""
    young = data["age"].values < 80
    rates = data["rate"].transpose(..., "age").values
    known = rates[..., young][~np.isnan(rates[..., young])]
    if has_counts(data):
        deaths, exposure = (data[name].values[..., young] for name in ("deaths", "exposure"))
        if np.nansum(deaths - exposure) > 0:
            raise DataError(
                "Below age 80 there are more deaths than person-years. Are the two swapped, or "
                "the exposures in thousands? If so, add '(thousands)' to their heading."
            )
    elif (known > 1).sum() > 0.02 * known.size or (rates > 6).sum() > (rates >= 0).sum() / 4:
        raise DataError(
            f"Death rates of up to {np.nanmax(rates):g} a person-year are implausible. "
            "If they are per 1,000 or 100,000, read them with per=1000 or per=100000."
        )


def _checked_grid(data: xr.Dataset) -> xr.Dataset:
    for dim in data.dims:
        if dim not in DIMS:
            raise DataError(unknown("dim", dim, DIMS))
    for dim in ("year", "age"):
        if dim in data.coords and dim not in data.dims:
            data = data.expand_dims(dim)
            if f"{dim}_width" in data.coords:
                data = data.assign_coords({f"{dim}_width": (dim, [data[f"{dim}_width"].item()])})
    for dim in {*data.dims, "year", "age"}:
        if dim not in data.indexes or not data.sizes[dim]:
            raise DataError(f"The data need a coordinate {dim!r} with at least one value.")
        if (index := data.get_index(dim)).has_duplicates:
            raise DataError(f"The {dim} {index[index.duplicated()][0]} is given twice.")
    for sex in np.atleast_1d(data["sex"]).tolist() if "sex" in data.coords else ():
        if sex not in SEXES:
            raise DataError(unknown("sex", sex, SEXES))
    data = _whole_numbers(data, "age", 0, limits.MAX_AGE)
    data = _whole_numbers(data, "year", limits.FIRST_YEAR, limits.LAST_YEAR)

    ages, widths = data["age"].values, age_widths(data)
    for i in np.flatnonzero(ages[:-1] + widths[:-1] != ages[1:])[:1]:
        fault = "overlap" if ages[i] + widths[i] > ages[i + 1] else "leave a gap"
        groups = " and ".join(age_label(ages[j], widths[j]) for j in (i, i + 1))
        raise DataError(f"The age groups {groups} {fault}.")
    if "age_width" not in data.coords or data["age_width"].dtype != float:
        data = data.assign_coords(age_coords(ages, widths))

    if "year_width" in data.coords and (data["year_width"] != 1).any():
        return data
    years = np.arange(data["year"].values[0], data["year"].values[-1] + 1)
    limits.check_cells({**{str(dim): n for dim, n in data.sizes.items()}, "year": years.size})
    data = data.drop_vars("year_width", errors="ignore")
    return data if years.size == data.sizes["year"] else data.reindex(year=years)


def _whole_numbers(data: xr.Dataset, dim: str, least: int, most: int) -> xr.Dataset:
    labels = data[dim].values
    if labels.dtype.kind not in "iuf":
        raise DataError(f"The {dim} coordinate must hold numbers, not {labels[0]!r}.")
    for label in labels[(labels != labels.round()) | (labels < least) | (labels > most)][:1]:
        raise DataError(f"The {dim} {label:g} is not a whole number from {least} to {most}.")
    data = data if labels.dtype == int else data.assign_coords({dim: labels.astype(int)})
    return data if data.get_index(dim).is_monotonic_increasing else data.sortby(dim)
