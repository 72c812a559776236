"""A simulated smoking epidemic whose course is known."""

import numpy as np
import xarray as xr

import bayesmort as bm
from tests.support import with_deaths

AGES = np.arange(40, 81, 5)
PEAK_COHORT, DECLINE, WOMEN_RISE = 1913, -0.02, 0.025


def true_rates(years):
    """Men's cohorts rise to a peak and then decline. Women's rise until they meet the men."""
    year = xr.DataArray(years, {"year": years})
    age = xr.DataArray(AGES, {"age": AGES})
    since = year - age - 2 - PEAK_COHORT
    schedule = np.log(1.2e-3) + 4.5 * np.log((age + 2) / 62)
    men = schedule + xr.where(since < 0, 0.04 * since, DECLINE * since)
    women = np.minimum(schedule - 2.5 + WOMEN_RISE * since, men)
    rates = np.exp(
        xr.concat([women, men], xr.DataArray(["female", "male"], dims="sex", name="sex"))
    )
    return rates.transpose("sex", "year", "age").assign_coords(
        age_width=("age", [5] * 8 + [np.inf])
    )


def lung(first=1953, last=2012, *, seed=None, size=200_000):
    """Lung-cancer data with `size` people in each group: Poisson counts, or their means."""
    rates = true_rates(np.arange(first, last + 1))
    data = xr.Dataset({"deaths": rates * size, "exposure": xr.full_like(rates, size)})
    return bm.select(data) if seed is None else with_deaths(data, rates, seed)
