"""Joining the results of cases that were fitted apart, and taking one case's out again."""

import ctypes
import sys
from dataclasses import dataclass

import numpy as np
import xarray as xr

from bayesmort.files import Groups
from bayesmort.forecasting.cases import Case
from bayesmort.grid import in_order, join


@dataclass(frozen=True)
class Part:
    """One separately fitted case with its results. `index` places it in the fit's strata."""

    index: dict[str, int]
    observed: xr.Dataset
    case: Case
    set_aside: list[int]
    constants: xr.Dataset
    posterior: xr.Dataset | None

    def parameters(self, samples: int | None = None) -> xr.Dataset:
        """The constants, with `samples` evenly spaced draws (by default all) over ``sample``."""
        if self.posterior is None:
            return self.constants
        draws = self.posterior.drop_vars(["chain", "draw"]).stack(
            sample=["chain", "draw"], create_index=False
        )
        if samples is not None:
            draws = draws.isel(sample=np.arange(samples) * draws.sizes["sample"] // samples)
        return draws.transpose("sample", ...).merge(self.constants, join="exact", compat="override")

    def central_parameters(self) -> xr.Dataset:
        """The constants with the posterior medians, as one sample."""
        if self.posterior is None:
            return self.constants
        medians = self.posterior.median(["chain", "draw"], skipna=False).expand_dims("sample")
        return medians.merge(self.constants, join="exact", compat="override")


def own_share(group: xr.Dataset | None, place: dict[str, int], case: Case) -> xr.Dataset | None:
    """What a joined `group` holds for the `case` at `place`."""
    if group is None:
        return None
    group = group.isel(place, drop=True)
    used = {dim: case.data[dim].values for dim in ("year", "age") if dim in group.dims}
    for dim in {*group.dims} - {"chain", "draw", *used} if place else ():
        group = group.dropna(dim, how="all")  # such as cohorts that only other populations have
    return group.reindex(used, copy=False)


def joined(results: list[Groups], data: xr.Dataset, strata: list[str]) -> Groups:
    """Each group under the `strata` of `data`, blank where a case failed. It empties `results`."""
    groups, failed = {}, not all(results)
    for name, example in next(dict(found) for found in results if found).items():
        blank = example.map(_unknown) if failed else example
        # The data already hold the coordinates that are not dims.
        parts = [found.pop(name, blank).reset_coords(drop=True) for found in results]
        large = name == "posterior" and len(parts) > 1
        group = (_join_draws if large else join)(parts, data, strata)
        groups[name] = in_order(group).transpose("chain", "draw", ..., missing_dims="ignore")
        groups[name].attrs = {}
    return groups


def _unknown(values: xr.DataArray) -> xr.DataArray:
    return xr.full_like(values, {"f": np.nan, "U": "", "O": ""}.get(values.dtype.kind, 0))


def _release_memory() -> None:
    """Linux's C library keeps freed blocks of some megabytes, unless it is asked not to."""
    if sys.platform == "linux" and hasattr(library := ctypes.CDLL(None), "malloc_trim"):
        library.malloc_trim(0)


def _join_draws(parts: list[xr.Dataset], data: xr.Dataset, strata: list[str]) -> xr.Dataset:
    """`join` that lets go of each part once it is copied, so that no draw is held twice."""
    frame, draws = join([part.isel(draw=[0]) for part in parts], data, strata), parts[0]["draw"]
    whole = {
        name: xr.Variable(x.dims, np.empty([*{**x.sizes, "draw": draws.size}.values()], x.dtype))
        for name, x in frame.items()
    }
    labels = {dim: x for dim, x in frame.indexes.items() if dim not in ("draw", *strata)}
    for index in reversed([*np.ndindex(*(data.sizes[dim] for dim in strata))]):
        part = parts.pop()
        part = part.reindex({dim: x for dim, x in labels.items() if dim in part.dims}, copy=False)
        for name, values in whole.items():
            values[index] = part.variables.get(name, np.nan)
        _release_memory()
    return xr.Dataset(whole, frame.drop_vars("draw").coords).assign_coords(draw=draws.values)
