"""Finding the years in which a war or an epidemic raised mortality for a while.

Our own method. The log of an age-standardised death rate follows a random walk with drift in
ordinary years. In a shock year it lies above that walk by an amount with a heavy tail, and a
shock tends to last. Shocks are rare, except in the years of the world wars and of COVID-19. The
probability of a shock in each year is summed exactly over all ways of dividing the years into
ordinary ones and shocks.
"""

import numpy as np
import xarray as xr
from scipy import special, stats

from bayesmort.grid import Array, has_counts

KNOWN_SHOCKS = (*range(1914, 1920), *range(1939, 1946), *range(2020, 2023))

# The chances that a shock starts, and that it goes on a year: in most years, and in those above
_START, _PERSIST = (0.01, 0.5), (0.5, 0.9)
_TYPICAL_EXCESS, _EXCESS_SPREAD = 0.1, 0.8  # median and log-scale spread of the excess
_LONGEST = 8


def mortality_index(data: xr.Dataset) -> xr.DataArray:
    """For each year, the log ratio of deaths to those expected at the period's mean rates."""
    cells = [dim for dim in data.dims if dim != "year"]
    known = data["rate"].notnull()
    if has_counts(data):
        deaths, exposure = data["deaths"].where(known), data["exposure"].where(known)
    else:  # a stationary population stands in
        hazard = data["rate"].mean("year").fillna(0) * data["age_width"].clip(max=5)
        exposure = np.exp(-hazard.cumsum("age")) * data["age_width"].clip(max=5) * known
        deaths = data["rate"] * exposure
    total = exposure.sum("year")
    expected = exposure * deaths.sum("year") / total.where(total > 0)
    observed = deaths.sum(cells)
    return xr.ufuncs.log(observed.where(observed > 0) / expected.sum(cells))


def detect_shocks(data: xr.Dataset, *, certainty: float = 0.5) -> list[int]:
    """The years that are shocks with a probability above `certainty`, all strata together."""
    index = mortality_index(data).dropna("year")
    years, values = index["year"].values, index.values
    if years.size < 10:  # too few to know an ordinary year by, so the calendar has to decide
        return years[np.isin(years, KNOWN_SHOCKS)].tolist() if certainty <= _START[1] else []
    chances = _shock_probabilities(values, years, np.isin(years, KNOWN_SHOCKS))
    # That takes the first year to be ordinary. Backwards in time, it is tested like the others.
    backwards = _shock_probabilities(values[::-1], -years[::-1], np.isin(years[::-1], KNOWN_SHOCKS))
    opening = np.minimum.accumulate(backwards[::-1])
    return years[np.maximum(chances, opening) > certainty].tolist()


def _shock_probabilities(index: Array, years: Array, known: Array) -> Array:
    count = index.size
    steps = np.diff(index) / np.diff(years)
    # The drift and the spread of the yearly steps change over decades, so take them locally.
    first = np.clip(np.arange(count) - 20, 0, max(steps.size - 40, 0))
    windows = steps[first[:, None] + np.arange(min(40, steps.size))]
    drift = stats.trim_mean(windows, 0.15, axis=1)
    spread = np.maximum(stats.median_abs_deviation(windows, axis=1, scale="normal"), 0.01)

    # weight[i, j]: log probability of the years after i up to j, if of these only j is ordinary.
    # j = count stands for a shock that has not ended.
    weight = np.full((count + 1, count + 1), -np.inf)
    sizes = _TYPICAL_EXCESS * np.exp(_EXCESS_SPREAD * special.ndtri((np.arange(200) + 0.5) / 200))
    start, persist = np.where(known, *_START[::-1]), np.where(known, *_PERSIST[::-1])
    for i in range(count):
        later = slice(i + 1, min(i + 2 + _LONGEST, count))
        elapsed = years[later] - years[i]
        rise = index[later] - index[i] - drift[i] * elapsed
        sd = spread[i] * np.sqrt((1 + elapsed) / 2)  # half of a step's variance does not last
        ordinary = _log_t(rise / sd) - np.log(sd)
        shocked = special.logsumexp(
            _log_t((rise[:, None] - sizes) / sd[:, None]), 1, 1 / sizes.size
        )
        chance = np.where(np.arange(elapsed.size) == 0, start[later], persist[later])
        run = np.append(0, np.cumsum(shocked - np.log(sd) + np.log(chance)))
        weight[i, later] = run[:-1] + ordinary + np.log(1 - chance)
        if later.stop == count:
            weight[i, count] = run[-1]
    forward, backward = np.zeros(count + 1), np.zeros(count + 1)
    for j in range(1, count + 1):
        forward[j] = np.logaddexp.reduce(forward[:j] + weight[:j, j])
        i = count - j
        backward[i] = np.logaddexp.reduce(weight[i, i + 1 :] + backward[i + 1 :])
    return 1 - np.exp(forward + backward - forward[-1])[:-1]


def _log_t(z: Array, freedom: int = 10) -> Array:
    """Student's log density without its constant, which every division of the years shares."""
    return -(freedom + 1) / 2 * np.log1p(z**2 / freedom)
