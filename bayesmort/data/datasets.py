"""Real data that come with the package."""

from importlib.resources import as_file, files

import xarray as xr

from bayesmort.data.reading import read

__all__ = ["denmark", "united_states"]


def _bundled(file: str, population: str, source: str, credit: str) -> xr.Dataset:
    with as_file(files("bayesmort.data") / "bundled" / file) as path:
        data = read(path)
    return data.assign_coords(population=population).assign_attrs(source=source, credit=credit)


def denmark() -> xr.Dataset:
    """Deaths and person-years in Denmark, 1974-2012, women and men, ages 0-98 and 99+."""
    return _bundled(
        "denmark.csv",
        "Denmark",
        "Deaths and person-years in Denmark, 1974-2012",
        "Statistics Denmark, as compiled in the data set M.dk of the R package Epi",
    )


def united_states() -> xr.Dataset:
    """Death rates, without counts, in the United States, 1900-2007, women and men, ages 0-109.

    The rates are converted from the published death probabilities.
    """
    return _bundled(
        "united_states.csv",
        "United States",
        "Death probabilities in the United States, 1900-2007",
        "Social Security Administration (2011 Trustees Report), as published in tables 1501 and "
        "1502 of the Society of Actuaries",
    )
